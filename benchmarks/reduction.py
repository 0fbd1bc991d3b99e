"""Forward selection beside ScenarioReducer, and how reduction and trees grow."""

import time
from collections.abc import Iterator
from datetime import date

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measure import Row, isolated, timed
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction import (
    ReductionSpec,
    TreeSpec,
    build_tree,
    reduce_scenarios,
)

YEAR = calendar.horizon(date(2024, 1, 1), date(2025, 1, 1), calendar.DEFAULT_ZONE)


def run(quick: bool = False) -> list[Row]:
    shrink = 10 if quick else 1
    return [
        *_beside_baseline(5000 // shrink, 168, 100 // shrink, target=15),
        *_beside_baseline(1000 // shrink, 8760, 40 // shrink, target=100),
        _many_short_scenarios(50_000 // shrink),
        _tree_growth(1000 // shrink, 40 // shrink),
    ]


def _walks(count: int, steps: int, components: int = 1, times: Times | None = None) -> ScenarioSet:
    values = np.random.default_rng(1).standard_normal((count, steps, components))
    values[:, 0] = 0
    for path in values:
        path[:] = path.cumsum(axis=0)
    labels, names = tuple(map(str, range(count))), tuple("xyz"[:components])
    return ScenarioSet(values, np.full(count, 1 / count), labels, names, times)


def _baseline(paths: Floats, keep: int) -> Floats:
    from ScenarioReducer import Fast_forward

    count = paths.shape[1]
    return Fast_forward(paths, np.full(count, 1 / count)).reduce(2, keep)[0].T


def _beside_baseline(count: int, steps: int, keep: int, target: int) -> Iterator[Row]:
    """Order 1 and no scaling, which is all that the baseline offers.

    The baseline takes a (steps, scenarios) array, and its speed depends on that array's memory
    order, so both orders are measured. Both sides start warm: the baseline compiles itself.
    Ours is too short for one reading, so it is the median of five.
    """
    scenarios, spec = _walks(count, steps), ReductionSpec(keep=keep, order=1, scale="none")
    paths = scenarios.values[:, :, 0]
    reduce_scenarios(_walks(keep, 3), spec)
    tries = (timed(reduce_scenarios, scenarios, spec) for _ in range(5))
    ours = sorted(tries, key=lambda each: each.seconds)[2]
    for order, words in (("C", "NumPy's default memory order"), ("F", "its best memory order")):
        _baseline(np.array(paths[:9, :3].T, order=order), 2)
        theirs = timed(_baseline, np.array(paths.T, order=order), keep)
        distance = cdist(paths, theirs.value).min(axis=1).mean()
        same = bool(np.isclose(distance, ours.value.distance, rtol=1e-9))
        ratio = theirs.seconds / ours.seconds
        yield Row(
            f"Forward selection, {count:,} × {steps:,} → {keep}",
            f"{ours.seconds:.2f} s",
            f"{theirs.seconds:.1f} s (ScenarioReducer, {words})",
            f"{ratio:.0f}×, {'same' if same else 'DIFFERENT'} distance",
            f"{target}×, same distance",
            same and ratio >= target,
        )


def _reduce_day(count: int) -> float:
    return reduce_scenarios(_walks(count, 24), ReductionSpec(keep=100)).relative_distance


def _many_short_scenarios(count: int) -> Row:
    measured = isolated(_reduce_day, count)
    matrix = count**2 * 8 / 2**20
    return Row(
        f"Forward selection, {count:,} × 24 → 100",
        f"{measured.seconds:.1f} s, {measured.megabytes:,.0f} MB",
        result=f"a full matrix would take {matrix:,.0f} MB",
        target="no full distance matrix",
        met=measured.megabytes < matrix,
    )


def _build_year(count: int, leaves: int) -> tuple[float, int, float]:
    """The seconds of the build alone, the tree's nodes and the scenarios' megabytes."""
    scenarios = _walks(count, len(YEAR), 3, YEAR)
    start = time.perf_counter()
    tree, _ = build_tree(scenarios, TreeSpec(leaves=leaves))
    return time.perf_counter() - start, tree.size, scenarios.values.nbytes / 2**20


def _tree_growth(count: int, leaves: int) -> Row:
    usual, large = (isolated(_build_year, k * count, k * leaves) for k in (1, 10))
    (seconds, nodes, megabytes), usual_seconds = large.value, usual.value[0]
    return Row(
        f"Tree of {10 * leaves} leaves and {nodes:,} nodes from {10 * count:,} yearly scenarios",
        f"{seconds:.1f} s, {large.megabytes:,.0f} MB ({megabytes:,.0f} MB are the scenarios)",
        f"{usual_seconds:.1f} s, {usual.megabytes:,.0f} MB (a tenth of the size)",
        f"{seconds / usual_seconds:.0f}× the time, "
        f"{large.megabytes / usual.megabytes:.0f}× the memory",
    )
