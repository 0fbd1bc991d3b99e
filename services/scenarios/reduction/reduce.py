"""Reduce a set of scenarios to a few of them."""

from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction.backward import backward_reduction
from hedgetree.services.scenarios.reduction.clusters import Assignment, Clusters
from hedgetree.services.scenarios.reduction.forward import forward_selection
from hedgetree.services.scenarios.reduction.geometry import Points, refusing_overflow, relative
from hedgetree.services.scenarios.reduction.specs import ReductionSpec

METHODS = {"forward": forward_selection, "backward": backward_reduction}
ROUNDING = 1 + 1e-13
"""A tolerance that is met exactly counts as met."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """`kept` are positions in the source, ascending; source scenario i went to `kept[image[i]]`."""

    scenarios: ScenarioSet
    kept: Ints
    image: Ints
    distance: float
    relative_distance: float


def reduce_scenarios(scenarios: ScenarioSet, spec: ReductionSpec) -> Reduction:
    """Each deleted scenario gives its probability to the nearest kept one."""
    check_size(scenarios, "--keep", spec.keep, spec.tolerance)
    with refusing_overflow(spec), progress.task("Reducing scenarios"):
        points = Points.of(scenarios, spec)
        whole = Clusters.whole(points)
        best_single = points.distance(whole.medoids.costs ** (1 / spec.order))

        def goal(found: Assignment) -> bool:
            if spec.tolerance is None:
                return found.has(spec.keep or 1)
            error = (points.weights @ found.costs) ** (1 / spec.order)
            return bool(error <= spec.tolerance * best_single * ROUNDING)

        found = METHODS[spec.method](whole, goal)
        distance = points.distance(points.lengths_to(found.image))
    kept, image = np.unique(found.image, return_inverse=True)
    if spec.keep and len(kept) < spec.keep:
        progress.notice(f"only {len(kept)} of the scenarios differ, so no more are kept")
    reduced = replace(
        scenarios,
        values=scenarios.values[kept],
        probabilities=np.bincount(image, scenarios.probabilities).astype(np.float64),
        labels=tuple(scenarios.labels[position] for position in kept.tolist()),
    )
    return Reduction(reduced, kept, image, distance, relative(distance, best_single))


def check_size(
    scenarios: ScenarioSet, flag: str, count: int | None, tolerance: float | None
) -> None:
    if count and count > scenarios.count:
        raise InputError(
            f"{flag} is {count}, but the set has only {scenarios.count} scenarios: "
            f"lower {flag}, or use more scenarios"
        )
    if tolerance and tolerance > 1:
        progress.notice(
            f"--tolerance is a fraction of the best single scenario's distance, so {tolerance:g} "
            f"allows anything; {tolerance:g} % is written {tolerance / 100:g}"
        )
