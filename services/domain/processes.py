"""Worker processes on this machine, and how each process treats its memory."""

import ctypes
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any


def pool(count: int, environment: Mapping[str, str] | None = None) -> Any:
    """loky's, because its workers do not run the user's script again as `multiprocessing`'s do."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(),), env=environment)


def tune_memory() -> None:
    """For a process that is ours alone."""
    # Loading the libraries makes many objects and no garbage. Collecting it again and again would
    # take a quarter of a quick command's time.
    gc.set_threshold(200_000)
    # Let glibc reuse the memory of small arrays on any thread, and hand that of large ones back.
    # Left to itself it clears fresh pages for the former, and holds on to the latter.
    if sys.platform == "linux":
        with suppress(AttributeError):
            trim_above, map_above, arenas = -1, -3, -8
            for setting, value in ((trim_above, 2**24), (map_above, 2**22), (arenas, 1)):
                ctypes.CDLL(None).mallopt(setting, value)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import psutil

    def watch() -> None:
        # Windows gives an orphan no new parent, so the parent itself is watched.
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    tune_memory()
    threading.Thread(target=watch, daemon=True).start()
