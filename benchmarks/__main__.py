"""Run the speed benchmarks. Print the tables of docs/benchmarks.md, and then the targets."""

import argparse
import logging
import sys
import time
from importlib import import_module

from benchmarks.measure import DATA, Row

# Whole commands come first: a child process reports its parent's peak memory if that is larger.
PARTS = (
    "plans",
    "commands",
    "sampling",
    "book",
    "site",
    "weeks",
    "store",
    "reduction",
    "portfolio",
    "assets",
    "lattice",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the code")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    if not DATA.is_dir():
        sys.exit(f"the benchmarks read the real history from {DATA}: see docs/case-study.md")
    logging.getLogger("hedgetree").setLevel(logging.ERROR)
    rows: list[Row] = []
    for name in arguments.parts or PARTS:
        start = time.perf_counter()
        _heading(name, "Work", "hedgetree", "Baseline", "Result")
        for row in import_module(f"benchmarks.{name}").run(arguments.quick):
            _line(row.work, row.ours, row.baseline, row.result)
            rows.append(row)
        print(f"\nThat took {time.perf_counter() - start:.0f} s.\n")
    _heading("Targets", "Work", "Measured", "Target", "")
    for row in (row for row in rows if row.met is not None):
        _line(row.work, row.result or row.ours, row.target, "met" if row.met else "**missed**")


def _heading(title: str, *columns: str) -> None:
    print(f"## {title}\n")
    _line(*columns)
    print("|---" * len(columns) + "|")


def _line(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
