"""Whole plans from a cold start: the real 2024 beside the last release, and three years in lots."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.measure import Measured, Row, wall_cost
from benchmarks.scratch import (
    RELEASE,
    command,
    example,
    real_plan,
    released_code,
    scratch_home,
    written,
)

WORK = "2024 with fixed fuel: from CSV files to five evaluated runs and the report"
TARGET = 1.5


def run(quick: bool = False) -> Iterator[Row]:
    """Both sides take turns, and their medians count."""
    before, now, audit = [], [], []
    for _ in range(1 if quick else 3):
        with scratch_home() as home:
            if code := released_code(home.parent / "release"):
                before.append(command(home, "plan", real_plan(home.parent, quick), code=code))
        with scratch_home() as home:
            now.append(command(home, "plan", real_plan(home.parent, quick)))
            audit = audit or list(_audit(home))
    ours = _median(now)
    if before:
        ratio = (theirs := _median(before)).seconds / ours.seconds
        baseline, result = f"{wall_cost(theirs)} (release {RELEASE})", f"{ratio:.1f}× as fast"
        yield Row(WORK, wall_cost(ours), baseline, result, f"{TARGET}×", ratio >= TARGET)
    else:
        yield Row(WORK, wall_cost(ours))
    yield from audit
    yield _three_years(quick)
    yield from _with_cash(quick)


def _median(tries: list[Measured[None]]) -> Measured[None]:
    return sorted(tries, key=lambda each: each.seconds)[len(tries) // 2]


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


def _three_years(quick: bool) -> Row:
    plan, count = example("plan.toml"), 2000
    del plan["tree"], plan["delivery"]
    start, end = date(2024, 1, 1), date(2027, 1, 1)
    if quick:
        count, end = 200, date(2024, 4, 1)
    plan["scenarios"] |= {"start": start, "end": end, "count": count}
    plan |= {"runs": [{"rule": True}], "evaluation": {"count": count}}
    with scratch_home() as home:
        taken = command(home, "plan", written(home.parent, plan))
    return Row(
        f"Three years with gas and CO2, in lots: a rule on {count:,} scenarios, evaluated",
        wall_cost(taken),
        target="120 s, 3 GB",
        met=taken.seconds < 120 and taken.megabytes < 3072,
    )
