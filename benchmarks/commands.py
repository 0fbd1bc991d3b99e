"""Whole commands, as a user waits for them, and how they grow."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import ROOT, Measured, Row, timed
from benchmarks.scratch import EXAMPLE, command, real_plan, scratch_home
from hedgetree.services import Workspace

HISTORY = "--spot germany-spot --load germany-load --heat germany-heat"
YEAR = "--start 2024-01-01 --end 2025-01-01"


def run(quick: bool = False) -> list[Row]:
    with scratch_home() as home:
        rows = [*_plan(home, quick), _quarter_hours(home), *_ten_times(home, quick)]
    with scratch_home() as home:
        demo = command(home, "demo", home.parent / "demo")
        rows.append(_limit("`demo`, from a cold start", demo.seconds, 60))
        return [*rows, *_many_runs(home, 30 if quick else 1000)]


def _limit(work: str, seconds: float, limit: float) -> Row:
    return Row(
        work, f"{seconds:.{1 + (limit <= 1)}f} s", target=f"{limit:g} s", met=seconds < limit
    )


def _cost(measured: Measured[None]) -> str:
    return f"{measured.seconds:.1f} s, {measured.megabytes:,.0f} MB"


def _typical(home: Path, *arguments: object) -> float:
    return median(command(home, *arguments).seconds for _ in range(5))


def _plan(home: Path, quick: bool) -> Iterator[Row]:
    plan = command(home, "plan", real_plan(home.parent, quick))
    yield Row(
        "The real plan from a cold start: CSV to five stored runs, evaluated, with the report",
        _cost(plan),
        target="60 s, 2 GB",
        met=plan.seconds < 60 and plan.megabytes < 2048,
    )
    size = (home.parent / "report.html").stat().st_size / 1e6
    yield Row("Its report", f"{size:.1f} MB", target="10 MB", met=size < 10)
    yield _limit("`audit verify` of that plan", command(home, "audit", "verify").seconds, 15)
    evidence = home.parent / "evidence.zip"
    command(home, "hedge", "approve", 2, "--reason", "to measure its evidence")
    command(home, "audit", "evidence", 1, "--out", evidence)
    size = evidence.stat().st_size / 1e6
    yield Row("Evidence for a hedge on it", f"{size:.2f} MB", target="10 MB", met=size < 10)
    yield _limit("`audit check` of that", command(home, "audit", "check", evidence).seconds, 10)
    yield _limit("`--help`", _typical(home, "--help"), 0.3)
    yield _limit("`run list`", _typical(home, "run", "list"), 1)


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
    return _limit("`series import` of ten years of quarter-hours", seconds, 5)


def _ten_times(home: Path, quick: bool) -> Iterator[Row]:
    """Each step of the main job at the usual size, and at ten times that."""
    costs = []
    for size in (1, 10):
        name, (count, leaves) = f"x{size}", (20 * size, size) if quick else (1000 * size, 40 * size)
        sample = f"scenarios sample {name} {HISTORY} {YEAR} --count {count}"
        build = f"tree build {name} --scenarios {name} --leaves {leaves}"
        steps = {
            f"`scenarios sample`, {count:,} years": sample,
            f"`tree build`, {leaves} leaves": build,
            "`run solve` on that tree, avar": f"run solve --tree {name} --portfolio germany-town",
        }
        costs.append({work: command(home, *line.split()) for work, line in steps.items()})
    for (work, large), usual in zip(costs[1].items(), costs[0].values(), strict=True):
        time, memory = large.seconds / usual.seconds, large.megabytes / usual.megabytes
        growth = f"{time:.1f}× the time, {memory:.1f}× the memory"
        yield Row(
            work,
            _cost(large),
            f"{_cost(usual)} at a tenth",
            growth,
            "at most 10×",
            max(time, memory) <= 10,
        )


def _many_runs(home: Path, count: int) -> Iterator[Row]:
    """The demo's store, before and after small runs have brought it to `count`."""
    cookbook = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/sql.md").read_text(), re.DOTALL)
    with Workspace(home=home) as workspace:

        def seconds() -> dict[str, float]:
            return {
                "`run list`": _typical(home, "run", "list"),
                "`run show`": _typical(home, "run", "show", 2),
                "All of the SQL cookbook": sum(timed(workspace.sql, q).seconds for q in cookbook),
            }

        few, before = len(workspace.list_runs()), seconds()
        history = {role: f"demo-{role}" for role in ("spot", "load", "heat")}
        workspace.sample_scenarios(
            "month", **history, start="2025-02-01", end="2025-03-01", count=50
        )
        workspace.build_tree("month", scenarios="month", leaves=5)
        workspace.import_portfolio("town", EXAMPLE / "portfolio.toml")
        weights = np.linspace(0, 1, count - few).tolist()
        workspace.sweep(tree="month", portfolio="town", weight=weights)
        for work, after in seconds().items():
            growth = f"{after / before[work]:.1f}× the time"
            yield Row(
                f"{work} with {count:,} runs",
                f"{after:.2f} s",
                f"{before[work]:.2f} s with {few}",
                growth,
            )
