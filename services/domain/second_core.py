"""A second process, which takes part of a long job while this one does the rest.

Threads would not do: the work is many short calls of NumPy, and they would queue for Python's lock.
A pool would bring two more processes to watch over one. This one reads calls from a pipe, and ends
when that closes. It only ever saves time: whatever it fails at is done by the first instead.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from io import BytesIO
from itertools import count
from typing import IO, Any, TypeVar

from hedgetree.services.domain import memory
from hedgetree.services.domain.software import software

T = TypeVar("T")
Send = Callable[[Any], Future[Any]]
"""Hands a function its argument. The call can be cancelled until the process is free for it."""

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


class SecondCore:
    """The process takes its calls in turn, from a thread that waits for each answer."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._courier, self._numbers = ThreadPoolExecutor(1), count()
        self._waiting: dict[bytes, Callable[[], Any]] = {}
        self._begun: dict[bytes, Future[Any]] = {}

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self, *modules: str) -> None:
        """If there is a core to spare. It loads the `modules` while it has nothing else to do."""
        if self._process is None and _has_spare_core():
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable or "", "-c", _PROGRAM, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                )
                self._submit(_prepare, software(), modules)

    def teach(self, work: Callable[[Any], Any]) -> Send | None:
        """It knows one function at a time, and keeps what that has worked out from call to call.
        None if it does not run, or `work` cannot travel."""
        if not (self.is_running and (lesson := _pickled(work))):
            return None
        self._submit(_learn, number := next(self._numbers), lesson)
        return partial(self._submit, _apply, number)

    def foresee(self, call: Callable[[], Any]) -> None:
        """Note a call whose `result` will be wanted, for a time with no chunks to share."""
        if self.is_running and (key := _pickled(call, by_value=True)):
            self._waiting[key] = call

    def work_ahead(self) -> None:
        """Begin the foreseen calls."""
        while self._waiting:
            key, call = self._waiting.popitem()
            self._begun[key] = self._submit(call)

    def result(self, call: Callable[[], T]) -> T:
        """It counts as foreseen only if its function and all its arguments are the same."""
        key = _pickled(call, by_value=True) if self._waiting or self._begun else b""
        self._waiting.pop(key, None)
        found = self._begun.pop(key, None)
        answer: T = found.result() if found and not found.exception() else call()
        return answer

    def close(self) -> None:
        if process := self._process:
            process.kill()
            self._courier.shutdown(cancel_futures=True)
            with suppress(OSError), process:
                pass

    def _submit(self, *call: Any) -> Future[Any]:
        return self._courier.submit(self._call, call)

    def _call(self, call: tuple[Any, ...]) -> Any:
        process = self._process
        assert process
        try:
            _write(process.stdin, call)
            return _read(process.stdout)
        except Exception:
            # Half a message may lie in a pipe.
            process.kill()
            raise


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


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return (cores or 1) > 1 and not os.environ.get("HEDGETREE_ONE_CORE")


def _pickled(work: Any, by_value: bool = False) -> bytes:
    """Empty if it cannot be. `by_value` does not tell equal objects from the same one."""
    pickler = pickle.Pickler(file := BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.fast = by_value
    try:
        pickler.dump(work)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return b""
    return file.getvalue()


def _write(pipe: IO[bytes] | None, message: Any) -> None:
    assert pipe
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _read(pipe: IO[bytes] | None) -> Any:
    assert pipe
    return pickle.load(pipe)


_learnt: dict[int, Callable[[Any], Any]] = {}


def _serve() -> None:
    """The second process. Any error ends it, and so does Ctrl-C."""
    memory.tune()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        function, *arguments = _read(sys.stdin.buffer)
        _write(answers, function(*arguments))
        del function, arguments


def _prepare(theirs: dict[str, str], modules: tuple[str, ...]) -> None:
    if software() != theirs:
        sys.exit("an upgrade has changed the files since the first process read them")
    for name in modules:
        import_module(name)


def _learn(number: int, lesson: bytes) -> None:
    _learnt.clear()
    _learnt[number] = pickle.loads(lesson)


def _apply(number: int, argument: Any) -> Any:
    return _learnt[number](argument)
