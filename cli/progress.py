"""Progress and notices on standard error: bars on a terminal, a line per long step elsewhere."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from hedgetree.services.domain import progress
from hedgetree.services.domain.words import printable

WORTH_A_LINE = 0.5
"""Seconds."""


class _Display(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._bars: Any = None
        self._depth = 0
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(f"note: {printable(message)}", file=sys.stderr)

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[progress.Advance]:
        text, started = printable(description), time.monotonic()
        self._depth += 1
        try:
            with self._bar(text, total) as advance:
                yield advance
        finally:
            self._depth -= 1
        if not self._depth and (seconds := time.monotonic() - started) >= WORTH_A_LINE:
            print(f"{text:<32} {'━' * 30} {seconds:5.1f} s", file=sys.stderr)

    @contextmanager
    def _bar(self, text: str, total: float | None) -> Iterator[progress.Advance]:
        if not sys.stderr.isatty():
            yield lambda amount: None
            return
        if self._depth == 1:
            self._bars = _bars()
            self._bars.start()
        bars = self._bars
        bar = bars.add_task(text, total=total)
        try:
            yield lambda amount: bars.advance(bar, amount)
        finally:
            bars.remove_task(bar)
            if self._depth == 1:
                bars.stop()


def _bars() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description:<32}", markup=False), BarColumn(30)
    return Progress(
        *columns,
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


@contextmanager
def shown() -> Iterator[None]:
    """Show progress and notices. What other code prints, such as a user's model, joins them."""
    display = _Display()
    token = progress.display.set(display.task)
    progress.log.addHandler(display)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        progress.log.removeHandler(display)
        progress.display.reset(token)
