"""Independent pieces of work, in local processes or on a Dask cluster. Workers need no database."""

import importlib
import os
import pickle
import platform
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psutil

from hedgetree.services.domain import progress, second_core
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.software import software
from hedgetree.services.store import provenance
from hedgetree.services.store.provenance import computed_with

T = TypeVar("T")
Task = tuple[Any, Any]
"""Data that many tasks share, and the task's own argument."""


@dataclass(frozen=True)
class _Pool:
    """`wait` is as in `concurrent.futures`, and `width` is how many tasks can run at present."""

    submit: Callable[..., Any]
    wait: Callable[..., Any]
    width: Callable[[], int]


@contextmanager
def spread(
    work: Callable[[Any, Any], T], tasks: Sequence[Task], cluster: str | None, jobs: int | None
) -> Iterator[Iterator[tuple[int, T]]]:
    """Each task's index and result, once, in the order of finishing. Store them in this block.

    A record that is written there bears the software of the worker that gave the latest result.
    After the last result, it bears that of all the workers. One with another hedgetree is refused.

    A task starts only when the caller takes a result, so results neither pile up nor, if the
    caller is interrupted, get lost in numbers.
    """
    before = computed_with.get()
    try:
        with closing(_results(work, tasks, cluster, jobs)) as results:
            yield results
    finally:
        computed_with.set(before)


def _results(
    work: Callable[[Any, Any], T], tasks: Sequence[Task], cluster: str | None, jobs: int | None
) -> Generator[tuple[int, T], None, None]:
    from loky import cpu_count

    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}, but at least 1 is needed")
    count = min(jobs or cpu_count(), len(tasks))
    if not tasks or (count == 1 and not cluster):
        for index, task in enumerate(tasks):
            with second_core.allowed(False) if jobs == 1 else nullcontext():
                result = work(*task)
            yield index, result
        return
    waiting, running = list(enumerate(tasks))[::-1], dict[Any, int]()
    guarded, used = _guard(), []
    with _cluster(cluster) if cluster else _processes(count) as pool:

        def fill() -> None:
            while waiting and len(running) < pool.width():
                index, (shared, own) = waiting.pop()
                running[pool.submit(guarded, shared, pickle.dumps((work, own)))] = index

        fill()
        while running:
            for done in pool.wait(list(running), return_when="FIRST_COMPLETED").done:
                machine, versions, result = done.result()
                if _build(versions) != _build(software()):
                    raise InputError(
                        f"the worker on {machine} has {_build(versions)}, but this is "
                        f"{_build(software())}: install the same one there, and restart the worker"
                    )
                index = running.pop(done)
                fill()
                used.append(versions)
                computed_with.set(versions)
                yield index, result
    computed_with.set({name: " / ".join(sorted({v[name] for v in used})) for name in used[0]})


def _guard() -> Callable[[bytes, bytes], tuple[str, dict[str, str], Any]]:
    """What a worker runs: it names its machine and software, and works only with our source.

    A local function travels as code and the task as bytes, so neither needs any hedgetree to
    arrive, be it at a scheduler or at a worker that joins late.
    """
    # Every release has `software` in this module, so an older worker can name its own.
    module, ours = provenance.__name__, software()["source"]

    def guarded(shared: bytes, task: bytes) -> tuple[str, dict[str, str], Any]:
        try:
            versions = importlib.import_module(module).software()
        except (ImportError, AttributeError):
            versions = {}
        if versions.get("source") != ours:
            return platform.node(), versions, None
        work, own = pickle.loads(task)
        return platform.node(), versions, work(pickle.loads(shared), own)

    return guarded


def _build(versions: Mapping[str, str]) -> str:
    if not versions:
        return "no hedgetree that loads"
    return f"hedgetree {versions['hedgetree']} (source {versions['source']})"


@contextmanager
def _processes(count: int) -> Iterator[_Pool]:
    """loky, because its workers do not run the user's script again as `multiprocessing`'s do."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    executor = ProcessPoolExecutor(
        count, initializer=_follow, initargs=(os.getpid(),), env=one_thread
    )

    def submit(work: Callable[[bytes, bytes], Any], shared: Any, own: bytes) -> Any:
        return executor.submit(work, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), own)

    try:
        yield _Pool(submit, futures.wait, lambda: count)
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
        # Windows gives an orphan no new parent, so the parent itself is watched.
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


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

    def submit(work: Callable[[bytes, bytes], Any], shared: Any, own: bytes) -> Any:
        # Shared data goes into the graph once. Scattered data would be lost with a worker.
        if id(shared) not in sent:
            data = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
            sent[id(shared)] = client.submit(bytes, data, pure=False)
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
