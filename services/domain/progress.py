"""How long work reports its progress and its notices, without knowing who listens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

log = logging.getLogger("hedgetree")


@contextmanager
def _silent(description: str, total: float | None) -> Iterator[Advance]:
    yield lambda amount: None


display: ContextVar[Display] = ContextVar("display", default=_silent)
_is_quiet = ContextVar("is_quiet", default=False)


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Show a piece of work while it lasts; the value is called with each amount done."""
    return display.get()(description, total)


def notice(message: str) -> None:
    """Tell the user something that does not stop the job."""
    if not _is_quiet.get():
        log.warning("%s", message)


@contextmanager
def quiet() -> Iterator[None]:
    """For work on the side, whose notices would be taken for those of the job."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
