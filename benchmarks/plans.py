"""Whole plans from a cold start, each in turns with the last release on the same files."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measure import Measured, Row, wall_cost
from benchmarks.scratch import (
    RELEASE,
    command,
    example,
    real_plan,
    released_code,
    scratch_home,
    server_seconds,
    written,
)

Words = Callable[[Path], tuple[Any, ...]]
"""Prepares a folder, and gives the command to run."""


def run(quick: bool = False, tries: int = 3) -> Iterator[Row]:
    tries = 1 if quick else tries
    with TemporaryDirectory() as folder:
        code = released_code(Path(folder))

        def rule(count: int, **more: date) -> Words:
            plan = example("plan.toml", code / "hedgetree/examples/germany")
            del plan["tree"]
            if more:
                del plan["delivery"]
            plan["scenarios"] |= {"count": count // 10 if quick else count, **more}
            plan |= {"runs": [{"rule": True}], "evaluation": {"count": 200 if quick else 2000}}
            return lambda place: ("plan", written(place, plan))

        def demo(place: Path) -> tuple[Any, ...]:
            shutil.copytree(code / "hedgetree/services/app/plans/demo", place / "demo")
            return "demo", place / "demo"

        ours, theirs = _in_turns(rule(1000), code, tries)
        work = "Next year from CSV to report: one rule, 1,000 scenarios, 2,000 fresh ones"
        yield from _beside(work, ours, theirs, 2, theirs.megabytes / 2)
        years = rule(2000, start=date(2024, 1, 1), end=date(2025 if quick else 2027, 1, 1))
        yield from _beside("Three years, 2,000 scenarios", *_in_turns(years, code, tries), 2, 1500)
        yield from _beside("The release's demo of seven runs", *_in_turns(demo, code, tries), 1.5)
    with scratch_home() as home:
        taken = command(home, "plan", real_plan(home.parent, quick))
        yield Row("2024 with fixed fuel: five evaluated runs on a tree", _cost(taken))
        yield from _audit(home)
    yield from _with_cash(quick)


def _in_turns(words: Words, code: Path, tries: int) -> list[Measured[float]]:
    """Our median try and the release's, with the server's CPU seconds."""
    found: dict[Path | None, list[Measured[float]]] = {None: [], code: []}
    for side in [*found] * tries:
        with scratch_home() as home:
            taken = command(home, *words(home.parent), code=side)
            found[side].append(replace(taken, cpu_seconds=taken.cpu_seconds + server_seconds(home)))
    return [sorted(each, key=lambda one: one.seconds)[tries // 2] for each in found.values()]


def _cost(taken: Measured[Any]) -> str:
    return f"{taken.seconds:.1f} s ({taken.cpu_seconds:.1f} s of CPU), {taken.megabytes:,.0f} MB"


def _beside(
    work: str, ours: Measured[float], theirs: Measured[float], times: float, most: float = 0
) -> Iterator[Row]:
    ratio, baseline = theirs.seconds / ours.seconds, f"{_cost(theirs)} (release {RELEASE})"
    result = f"{ratio:.2f}× as fast, {theirs.cpu_seconds / ours.cpu_seconds:.1f}× by CPU"
    yield Row(work, _cost(ours), baseline, result, f"{times}×", ratio >= times)
    if most:
        for what, size in (
            ("the command", ours.value),
            ("with its second process", ours.megabytes),
        ):
            yield Row.within(f"{work.partition(':')[0]}: memory, {what}", size, round(most), "MB")


def _audit(home: Path) -> Iterator[Row]:
    yield Row.within("Its report", (home.parent / "report.html").stat().st_size / 1e6, 10, "MB")
    yield Row.within("`audit verify` of it", command(home, "audit", "verify").seconds, 15)
    evidence = home.parent / "evidence.zip"
    command(home, "hedge", "approve", 2, "--reason", "to measure its evidence")
    command(home, "audit", "evidence", 1, "--out", evidence)
    yield Row.within("Evidence for a hedge on it", evidence.stat().st_size / 1e6, 10, "MB")
    yield Row.within("`audit check` of that", command(home, "audit", "check", evidence).seconds, 10)


def _with_cash(quick: bool) -> Iterator[Row]:
    """Whole commands, on 2024 with gas and CO2 and in lots."""
    plan, floor = example("plan.toml"), "19e6"
    plan["scenarios"] |= {"start": date(2024, 1, 1), "count": 100 if quick else 1000}
    plan |= {"runs": [{"rule": True}], "evaluation": {"count": 0}}
    members = ("--tree", "town", "--members")
    runs = {
        **{
            f"on members, `{risk}`": (*members, "--risk", risk) for risk in ("avar", "rho2", "rho6")
        },
        "on members, with a floor": (*members, "--min-cash", floor),
        "a weekly rule with a floor": ("--scenarios", "town", "--min-cash", floor),
        "the paper's program with a floor": ("--tree", "town", "--min-cash", floor),
    }
    with scratch_home() as home:
        command(home, "plan", written(home.parent, plan))
        for name, options in runs.items():
            taken = command(home, "run", "solve", "--portfolio", "town-town", *options)
            met = taken.seconds < 30 and taken.megabytes < 1536
            cost = f"{wall_cost(taken)}; {taken.cpu_seconds:.1f} s of CPU"
            yield Row(f"2024 in lots, {name}", cost, target="30 s, 1.5 GB", met=met)
