"""Independent pieces of work, in local processes or on a Dask cluster. Workers need no database."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError

T = TypeVar("T")
Task = tuple[Any, Any]
"""Data that many tasks share, and the task's own argument."""


@dataclass(frozen=True)
class _Pool:
    """`wait` is as in `concurrent.futures`, and `width` is how many tasks can run at present."""

    submit: Callable[..., Any]
    wait: Callable[..., Any]
    width: Callable[[], int]


def spread(
    work: Callable[[Any, Any], T], tasks: Sequence[Task], cluster: str | None, jobs: int | None
) -> Generator[tuple[int, T], None, None]:
    """Each task's index and result, once, in the order of finishing.

    A task starts only when the caller takes a result, so results neither pile up nor, if the
    caller is interrupted, get lost in numbers.
    """
    from loky import cpu_count

    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}, but at least 1 is needed")
    count = min(jobs or cpu_count(), len(tasks))
    if not tasks or (count == 1 and not cluster):
        yield from enumerate(work(*task) for task in tasks)
        return
    waiting, running = list(enumerate(tasks))[::-1], dict[Any, int]()
    with _cluster(cluster) if cluster else _processes(count) as pool:

        def fill() -> None:
            while waiting and len(running) < pool.width():
                index, task = waiting.pop()
                running[pool.submit(work, *task)] = index

        fill()
        while running:
            for done in pool.wait(list(running), return_when="FIRST_COMPLETED").done:
                result = running.pop(done), done.result()
                fill()
                yield result


@contextmanager
def _processes(count: int) -> Iterator[_Pool]:
    """loky, because its workers do not run the user's script again as `multiprocessing`'s do."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    executor = ProcessPoolExecutor(
        count, initializer=_follow, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield _Pool(executor.submit, futures.wait, lambda: count)
        executor.shutdown()
    except BrokenProcessPool:
        raise JobError(
            "a worker process died, most likely for lack of memory. What was finished is stored: "
            "run the command again with fewer --jobs"
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _same(data: T) -> T:
    return data


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker, wait
    except ImportError:
        raise InputError(
            "--cluster needs Dask: install hedgetree with its extra, pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    sent: dict[int, Any] = {}

    def submit(work: Callable[[Any, Any], Any], shared: Any, own: Any) -> Any:
        # Shared data goes into the graph once. Scattered data would be lost with a worker.
        if id(shared) not in sent:
            sent[id(shared)] = client.submit(_same, shared, pure=False)
        return client.submit(work, sent[id(shared)], own, pure=False)

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            progress.notice(f"the scheduler at {address} has no workers yet: waiting for one")
        try:
            yield _Pool(submit, wait, lambda: sum(client.nthreads().values()) + 1)
        except (KilledWorker, futures.CancelledError, OSError) as error:
            raise JobError(
                f"the cluster failed ({error}). What was finished is stored: run the command again"
            ) from None
