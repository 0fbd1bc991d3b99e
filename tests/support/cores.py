"""Work for a second process, which must be able to import it."""

import os
import time
from contextlib import contextmanager

import pytest

from hedgetree.services.domain import second_core


@contextmanager
def two_cores(*modules):
    """The second process gets the first chunk of every job, however busy the machine is."""
    with pytest.MonkeyPatch.context() as patch, second_core.allowed():
        patch.setattr(second_core, "_has_spare_core", lambda: True)
        (core := second_core.current.get()).start(*modules)
        teach, core.first_results = core.teach, []

        def patient(work):
            def sending(seed):
                sent.append(result := send(seed))
                if len(sent) == 1:
                    core.first_results.append(result.exception() is None)
                return result

            send, sent = teach(work), []
            return send and sending

        core.teach = patient
        yield core


def with_process(value):
    time.sleep(0.005)
    return value, os.getpid()


def failing_elsewhere(home, how, value):
    if os.getpid() != home:
        os._exit(1) if how == "dies" else 1 / 0
    return with_process(value)


def refusing_seven(value):
    return with_process(1 / (value - 7))
