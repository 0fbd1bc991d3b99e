"""Sentences and tables on standard output. Everything passes as plain text, never as markup."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgetree.services.domain.words import printable

_LONG = 200
"""Rows. Rich lays out a few thousand cells a second, so longer tables are padded by hand."""


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style))


def verbatim(text: str) -> None:
    """A line to copy, such as a path or a hash, which is never wrapped."""
    print(printable(text))


def heading(text: str) -> None:
    say()
    say(text, "bold")


def warn(text: str) -> None:
    say(f"Warning: {text}.", "yellow")


def facts(pairs: Mapping[str, Any]) -> None:
    """Labels and values; a value of None is left out."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", overflow="fold", max_width=26)
    grid.add_column(overflow="fold")
    for label, value in pairs.items():
        if value is not None:
            grid.add_row(Text(printable(label)), Text(printable(value)))
    _console().print(grid)


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A title that starts with `>` heads numbers, which stand right and are never cut."""
    cells = [[printable(cell) for cell in row] for row in rows]
    titles = [printable(column.removeprefix(">")) for column in columns]
    right = [column.startswith(">") for column in columns]
    widths = [max((cell_len(row[i]) for row in cells), default=0) for i in range(len(columns))]
    if len(cells) > _LONG:
        _padded([title.replace("\n", " ") for title in titles], cells, right)
        return
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, is_number, width in zip(titles, right, widths, strict=True):
        justify: Any = "right" if is_number else "left"
        grid.add_column(
            Text(title), justify=justify, overflow="fold", no_wrap=is_number or width <= 10
        )
    for row in cells:
        grid.add_row(*map(Text, row))
    _console().print(grid, crop=False)


def _padded(titles: list[str], cells: list[list[str]], right: list[bool]) -> None:
    lines = [titles, *([cell.replace("\n", "\\n") for cell in row] for row in cells)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        placed = zip(line, widths, right, strict=True)
        print(
            " ".join(c.rjust(w) if is_number else c.ljust(w) for c, w, is_number in placed).rstrip()
        )


def width() -> int:
    return _console().width
