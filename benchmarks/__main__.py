"""Run the speed benchmarks, and print their table as Markdown."""

import argparse
import sys
from importlib import import_module

from benchmarks.measure import DATA

# `commands` comes first: a child process reports its parent's peak memory if that is larger.
MODULES = ("commands", "sampling", "store", "reduction", "portfolio", "book")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"some of {', '.join(MODULES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the code")
    arguments = parser.parse_args()
    if unknown := set(arguments.modules) - set(MODULES):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    if not DATA.is_dir():
        sys.exit(f"the benchmarks read the real history from {DATA}: see docs/case-study.md")
    print("| Work | hedgetree | Baseline | Result | Target | |\n|---|---|---|---|---|---|")
    for name in arguments.modules or MODULES:
        for row in import_module(f"benchmarks.{name}").run(arguments.quick):
            verdict = {True: "met", False: "**missed**", None: ""}[row.met]
            cells = (row.work, row.ours, row.baseline, row.result, row.target, verdict)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
