"""A second process, which takes some of a long job's chunks while this one takes the others.

Threads would not do: the work is many short calls of NumPy, and they would queue for Python's lock.
The process only ever saves time. Whatever it fails at, for any reason, is done here instead.
"""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import count
from typing import Any

from hedgetree.services.domain import processes, progress
from hedgetree.services.domain.software import software

Send = Callable[[Any], Future[Any]]
"""Hands a function its argument. The call can be cancelled until the process is free for it."""


class SecondCore:
    """The process knows one function at a time, and keeps whatever that has worked out so far."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._courier, self._numbers = ThreadPoolExecutor(1), count()

    @property
    def has_started(self) -> bool:
        return self._pool is not None

    def teach(self, work: Callable[[Any], Any]) -> Send | None:
        """None if there is no second core, or `work` cannot travel."""
        from loky import cpu_count

        try:
            if cpu_count() < 2:
                return None
            lesson = pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
            self._pool = self._pool or processes.pool(1)
        except Exception:
            return None
        number = next(self._numbers)
        self._courier.submit(self._call, _learn, number, software(), lesson)
        return partial(self._courier.submit, self._call, _apply, number)

    def _call(self, *call: Any) -> Any:
        return self._pool.submit(*call).result()

    def close(self) -> None:
        self._courier.shutdown(wait=False, cancel_futures=True)
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


current: ContextVar[SecondCore | None] = ContextVar("second_core", default=None)


@contextmanager
def allowed(is_allowed: bool = True) -> Iterator[None]:
    """Within, a long job may start the process. It ends with the block."""
    with closing(SecondCore()) as core:
        token = current.set(core if is_allowed else None)
        try:
            yield
        finally:
            current.reset(token)


_learnt: dict[int, Callable[[Any], Any]] = {}


def _learn(number: int, theirs: dict[str, str], lesson: bytes) -> None:
    """An upgrade may have changed the files since the first process read them."""
    _learnt.clear()
    if software() == theirs:
        _learnt[number] = pickle.loads(lesson)


def _apply(number: int, argument: Any) -> Any:
    with progress.quiet():
        return _learnt[number](argument)
