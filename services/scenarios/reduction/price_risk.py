"""What a tree keeps of its scenarios' prices, on which a hedge rests."""

from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree

PRICES = ("spot", "gas", "co2")


class Moments(NamedTuple):
    """The expectation and the standard deviation of a path's mean price."""

    mean: float
    spread: float

    @classmethod
    def of(cls, means: Floats, probabilities: Floats) -> "Moments":
        offsets = means - means[0]
        shift = probabilities @ offsets
        return cls(float(means[0] + shift), float(np.sqrt(probabilities @ (offsets - shift) ** 2)))


def price_moments(scenarios: ScenarioSet, tree: ScenarioTree) -> dict[str, tuple[Moments, Moments]]:
    """For each price that there is: the scenarios' moments, and the tree's."""
    return {
        name: (
            Moments.of(scenarios.component(name).mean(axis=1), scenarios.probabilities),
            Moments.of(
                tree.component(name)[tree.paths].mean(axis=1), tree.probability[tree.leaves]
            ),
        )
        for name in PRICES
        if name in tree.components
    }
