"""Forward selection beside ScenarioReducer, and how reduction and trees grow."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import date
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measure import ONE_THREAD, ROOT, Measured, Row, cpu_cost, side_by_side, timed
from benchmarks.scratch import RELEASE, released_code
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction import (
    ReductionSpec,
    TreeSpec,
    build_tree,
    costs,
    reduce_scenarios,
)

YEAR = calendar.horizon(date(2024, 1, 1), date(2025, 1, 1), calendar.DEFAULT_ZONE)


def run(quick: bool = False) -> list[Row]:
    shrink = 10 if quick else 1
    return [
        _beside_baseline(5000 // shrink, 168, 100 // shrink),
        _beside_baseline(1000 // shrink, 8760, 40 // shrink),
        *_large_sets(50_000 // shrink, 1000 // shrink, 40 // shrink),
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


def _median(work: Callable[..., Any], *arguments: Any) -> Measured[Any]:
    """Of five, for work that is too short for one reading."""
    return sorted((timed(work, *arguments) for _ in range(5)), key=lambda each: each.seconds)[2]


def _beside_baseline(count: int, steps: int, keep: int) -> Row:
    """Order 1 and no scaling, which is all that the baseline offers.

    The baseline gets its (steps, scenarios) array in the memory order in which it is fastest. Both
    sides start warm: the baseline compiles itself. One product of the paths with themselves, in
    double precision, shows what the machine allows.
    """
    scenarios, spec = _walks(count, steps), ReductionSpec(keep=keep, order=1, scale="none")
    paths = scenarios.values[:, :, 0]
    reduce_scenarios(_walks(keep, 3), spec)
    ours = _median(reduce_scenarios, scenarios, spec)
    product = _median(lambda: (paths @ paths.T).shape)
    _baseline(np.array(paths[:9, :3].T, order="F"), 2)
    theirs = timed(_baseline, np.array(paths.T, order="F"), keep)
    distance = cdist(paths, theirs.value).min(axis=1).mean()
    same = bool(np.isclose(distance, ours.value.distance, rtol=1e-9))
    ratio = theirs.seconds / ours.seconds
    return Row(
        f"Forward selection, {count:,} × {steps:,} → {keep}",
        f"{ours.seconds:.2f} s (one matrix product takes {product.seconds:.2f} s)",
        f"{theirs.seconds:.1f} s (ScenarioReducer, its best memory order)",
        f"{ratio:.0f}×, {'same' if same else 'DIFFERENT'} distance",
        "35×, same distance",
        same and ratio >= 35,
    )


def _reduce_day(count: int, screened: bool) -> float:
    if not screened:
        costs.LEAST_SCREENED = count
    return reduce_scenarios(_walks(count, 24), ReductionSpec(keep=100)).distance


def _large_sets(days: int, years: int, leaves: int) -> list[Row]:
    plain, ours = side_by_side((_reduce_day, days, screened) for screened in (False, True))
    return [_many_short_scenarios(days, ours, plain), large_tree(10 * years, 10 * leaves)]


def _many_short_scenarios(count: int, ours: Measured[float], plain: Measured[float]) -> Row:
    ratio, same = plain.cpu_seconds / ours.cpu_seconds, ours.value == plain.value
    return Row(
        f"Forward selection, {count:,} × 24 → 100",
        cpu_cost(ours),
        f"{plain.cpu_seconds:.1f} s (without the screen, in double precision throughout)",
        f"{ratio:.1f}×, {'same' if same else 'DIFFERENT'} distance",
        "4×, same distance",
        same and ratio >= 4,
    )


def _build_year(count: int, leaves: int) -> None:
    """Print the CPU seconds of the build alone, and the tree's nodes and hash."""
    scenarios = _walks(count, len(YEAR), 3, YEAR)
    start = time.process_time()
    tree = build_tree(scenarios, TreeSpec(leaves=leaves))[0]
    print(time.process_time() - start, tree.size, sha256(tree.values.tobytes()).hexdigest())


def large_tree(count: int, leaves: int) -> Row:
    """The sides build it in turns, each in a new process on one thread. The median counts."""
    call = f"from benchmarks.reduction import _build_year; _build_year({count}, {leaves})"
    with TemporaryDirectory() as folder:
        sides = ONE_THREAD, ONE_THREAD | {"PYTHONPATH": str(released_code(Path(folder)))}
        tries = [
            subprocess.check_output(
                [sys.executable, "-c", call], cwd=ROOT, env=os.environ | side
            ).split()
            for side in sides * 3
        ]
    (ours, nodes, made), (theirs, _, expected) = (
        sorted(tries[side::2], key=lambda each: float(each[0]))[1] for side in (0, 1)
    )
    ratio = float(theirs) / float(ours)
    return Row(
        f"Tree of {leaves} leaves and {int(nodes):,} nodes from {count:,} yearly scenarios",
        f"{float(ours):.1f} s",
        f"{float(theirs):.1f} s (release {RELEASE})",
        f"{ratio:.2f}×, {'the same' if made == expected else 'ANOTHER'} tree",
        "1.4×, the same tree",
        made == expected and ratio >= 1.4,
    )
