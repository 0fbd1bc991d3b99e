"""Run the studies that a command line names, and print their tables as Markdown."""

import logging
import sys
from collections.abc import Collection, Iterator

from benchmarks.measure import DATA

Table = Iterator[list[str]]
"""The header, and then the rows."""


def chosen(studies: Collection[str]) -> Collection[str]:
    if unknown := [name for name in sys.argv[1:] if name not in studies]:
        sys.exit(f"there is no study {unknown[0]!r}: choose from {', '.join(studies)}")
    if not DATA.is_dir():
        sys.exit(f"the studies read the real history from {DATA}: see docs/case-study.md")
    logging.disable(logging.WARNING)
    return sys.argv[1:] or studies


def show(name: str, table: Table) -> None:
    header = next(table)
    print(f"\n## {name}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for cells in table:
        print(f"| {' | '.join(cells)} |", flush=True)
