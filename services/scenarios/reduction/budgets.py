"""How fine each stage of a tree must be: by leaves, by one tolerance, or by the paper's ε_t."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.reduction.clusters import Assignment, Goal
from hedgetree.services.scenarios.reduction.geometry import Points
from hedgetree.services.scenarios.reduction.reduce import ROUNDING
from hedgetree.services.scenarios.reduction.stages import Stage

Lengths = Callable[[Assignment], Floats]
"""Each scenario's distance from its node's values, over one stage."""
Budget = Callable[[Stage, Lengths, Floats], Goal]
"""A stage's goal, given each scenario's distance from its path over the stages before."""

GROWTH = 1.5
"""Leaves grow with this power of time, which gives the density of the paper's Fig. 4."""


def width(stage: Stage, leaves: int, horizon: int) -> int:
    """Branch steadily, so that a stage that ends at step `horizon` or later has all the leaves."""
    elapsed = min(1.0, (stage.end - 1) / max(horizon - 1, 1))
    return 1 + math.ceil((leaves - 1) * math.pow(elapsed, GROWTH))


def stage_limits(stages: list[Stage], given: tuple[float, ...]) -> dict[Stage, float]:
    """The ε_t of each stage that branches."""
    branching = [stage for stage in stages if stage.branches]
    if len(given) not in (1, len(branching)):
        raise InputError(
            f"--stage-tolerances has {len(given)} values, but the tree has {len(branching)} "
            "branching times: give one value for each, or one for all"
        )
    return dict(zip(branching, np.resize(given, len(branching)).tolist(), strict=True))


def first_branching(stages: list[Stage]) -> int:
    return next((stage.start for stage in stages if stage.branches), 0)


def released(points: Points, share: float, allowed: float, unavoidable: float) -> float:
    """The distance that may be reached once a `share` of the steps is settled."""
    power = 1 if points.metric.norm == "1" else 2
    limit = (share * allowed**power + (1 - share) * unavoidable**power) ** (1 / power)
    return float(limit * ROUNDING)


def by_leaves(leaves: int, horizon: int) -> Budget:
    def budget(stage: Stage, lengths: Lengths, so_far: Floats) -> Goal:
        count = width(stage, leaves, horizon)
        return lambda found: found.has(count)

    return budget


def by_stage_tolerances(points: Points, limits: Mapping[Stage, float]) -> Budget:
    """Keep each stage's error at or under its ε_t."""

    def budget(stage: Stage, lengths: Lengths, so_far: Floats) -> Goal:
        return lambda found: points.distance(lengths(found)) <= limits[stage] * ROUNDING

    return budget


def by_tolerance(points: Points, stages: list[Stage], allowed: float, unavoidable: float) -> Budget:
    """Keep the distance at or under `allowed`; `unavoidable` arises before the first branching.

    The allowance is released step by step, and is held against the true distance of the paths so
    far. That holds for any norm and order, and carries forward whatever a stage leaves.
    """
    first = first_branching(stages)

    def budget(stage: Stage, lengths: Lengths, so_far: Floats) -> Goal:
        share = (stage.end - first) / (stages[-1].end - first)
        limit = released(points, share, allowed, unavoidable)
        return lambda found: points.distance(points.joined(so_far, lengths(found))) <= limit

    return budget


def check_attainable(unavoidable: float, tolerance: float, single: float) -> None:
    if unavoidable > tolerance * single * ROUNDING**2:
        raise InputError(
            f"no tree meets --tolerance {tolerance:g}: the scenarios differ before the first "
            f"branching, which alone gives a relative distance of {unavoidable / single:.6g}: "
            "raise --tolerance above that, or use --leaves"
        )
