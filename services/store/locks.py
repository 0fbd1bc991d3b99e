"""Saying whom a transaction waits for. The server ends the wait, by its `lock_timeout`."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

import psycopg
from sqlalchemy.exc import DBAPIError

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, InputError, JobError

# Of those in the way, the ones that only queue for the same lock come last.
_HOLDER = """
SELECT pid, usename, application_name FROM pg_stat_activity
WHERE pid = ANY(pg_blocking_pids(%s)) ORDER BY cardinality(pg_blocking_pids(pid)) LIMIT 1"""

abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)
"""For a thread, which Ctrl-C does not reach. Once this is set, it waits for no other session."""


def patience() -> float:
    """Seconds to wait for one lock."""
    given = os.environ.get("HEDGETREE_WAIT") or "300"
    if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,3})?", given) or not float(given):
        raise InputError(f"HEDGETREE_WAIT is {given!r}: give seconds, above 0 and below a million")
    return float(given)


@contextmanager
def watched(
    waiter: psycopg.Connection[Any], connect: Callable[[], psycopg.Connection[Any]]
) -> Iterator[None]:
    """Name whoever holds up a statement of `waiter`, in a notice and in the error that ends it."""
    limit, session, over = patience(), waiter.info.backend_pid, Event()
    holders, stop = ["another session"], abandoned.get()

    def watch() -> None:
        while not over.wait(min(2, limit / 4)):
            is_busy = waiter.info.transaction_status == psycopg.pq.TransactionStatus.ACTIVE
            if not (is_busy and (holder := _holder(connect, session))):
                continue
            if stop and stop.is_set():
                with suppress(psycopg.Error):
                    waiter.cancel()
            elif holder != holders[-1]:
                holders.append(holder)
                progress.notice(f"waiting up to {limit:g} s for {holder}")

    Thread(target=watch, name="hedgetree locks", daemon=True).start()
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        if not isinstance(getattr(error, "orig", error), psycopg.errors.LockNotAvailable):
            raise
        raise given_up(holders[-1]) from error
    finally:
        over.set()


def given_up(holder: str) -> JobError:
    return JobError(
        f"gave up after waiting {patience():g} s for {holder}, and nothing was stored. If that "
        "program is suspended, resume or end it. To wait longer, set HEDGETREE_WAIT"
    )


def _holder(connect: Callable[[], psycopg.Connection[Any]], session: int) -> str | None:
    with suppress(HedgetreeError, psycopg.Error), connect() as connection:
        for number, login, program in connection.execute(_HOLDER, [session]):
            return f"{program or 'a program'} (login {login}, database session {number})"
    return None
