"""Whole commands and queries, as a user waits for them, in a small store and a full one."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import ROOT, Row, timed
from benchmarks.scratch import EXAMPLE, command, scratch_home
from hedgetree.services import Workspace

COOKBOOK = "All queries of the SQL cookbook"
MOST_GROWTH = 2


def run(quick: bool = False) -> Iterator[Row]:
    with scratch_home() as home:
        demo = command(home, "demo", home.parent / "demo")
        yield Row.within("`demo`, from a cold start", demo.seconds, 60)
        yield Row.within("`--help`", _typical(home, "--help"), 0.3)
        yield from _many_runs(home, 30 if quick else 1000)
        yield _quarter_hours(home)


def _typical(home: Path, *arguments: object) -> float:
    return median(command(home, *arguments).seconds for _ in range(3))


def _quarter_hours(home: Path) -> Row:
    """In local time, with German dates and numbers."""
    times = np.arange("2015-01-01", "2025-01-01", 15, dtype="datetime64[m]").astype(
        "datetime64[us]"
    )
    local = pl.Series(times).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    values = np.random.default_rng(1).uniform(8000, 20000, len(times))
    file = home.parent / "meter.csv"
    frame = pl.DataFrame({"Datum von": local.dt.to_string("%d.%m.%Y %H:%M"), "Last [MWh]": values})
    frame.write_csv(file, separator=";", decimal_comma=True, float_precision=2)
    seconds = command(home, "series", "import", "meter", file).seconds
    return Row.within("`series import` of ten years of quarter-hours", seconds, 5)


def cookbook() -> list[str]:
    """Each query, without the comment above it and its semicolon."""
    text = (ROOT / "examples/cookbook.sql").read_text()
    return re.findall(r"^(\w.*?);$", text, re.DOTALL | re.MULTILINE)


def add_small_runs(workspace: Workspace, count: int) -> None:
    history = {role: f"demo-{role}" for role in ("spot", "load", "heat")}
    workspace.sample_scenarios("month", **history, start="2025-02-01", end="2025-03-01", count=50)
    workspace.build_tree("month", scenarios="month", leaves=5)
    workspace.import_portfolio("fixed", EXAMPLE / "fixed-fuel-portfolio.toml")
    workspace.sweep(tree="month", portfolio="fixed", weight=np.linspace(0, 1, count).tolist())


def _many_runs(home: Path, count: int) -> Iterator[Row]:
    """The demo's store, before and after small runs have brought it to `count`."""
    with Workspace(home=home) as workspace:

        def seconds() -> dict[str, float]:
            each = ([timed(workspace.sql, query).seconds for _ in range(3)] for query in cookbook())
            return {
                "`run list`": _typical(home, "run", "list"),
                "`run show`": _typical(home, "run", "show", 2),
                COOKBOOK: sum(map(median, each)),
            }

        few, before = len(workspace.list_runs()), seconds()
        add_small_runs(workspace, count - few)
        for work, after in seconds().items():
            growth = after / before[work]
            yield Row(
                f"{work}, with {count:,} runs",
                f"{after:.2f} s",
                f"{before[work]:.2f} s with {few}",
                f"{growth:.1f}× the time",
                f"at most {MOST_GROWTH}×",
                growth <= MOST_GROWTH,
            )
