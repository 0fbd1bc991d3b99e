"""Expected utility −E u(z_T), the paper's Example 2."""

from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.optimization.risk.base import (
    Functional,
    LinearForm,
    RiskNodes,
    loss_form,
    picker,
)


@dataclass(frozen=True, eq=False)
class Utility(Functional):
    """u(z) = min_k intercepts[k] + slopes[k]·z, so the outer pieces run on past the corners."""

    slopes: Floats
    intercepts: Floats
    terminal_only = True

    @classmethod
    def through(cls, corners: tuple[tuple[float, float], ...] | None) -> "Utility":
        """The function through some (wealth, utility) corners."""
        if corners is None or len(corners) < 2:
            raise InputError(
                "utility needs at least two corners, each a wealth and its utility: give --utility"
            )
        wealth, utility = np.array(sorted(corners), dtype=np.float64).T
        if len(twice := wealth[1:][np.diff(wealth) == 0]):
            raise InputError(f"utility has two corners at wealth {twice[0]:,.12g}: remove one")
        slopes = np.diff(utility) / np.diff(wealth)
        if len(falling := wealth[:-1][slopes < 0]):
            raise InputError(
                f"utility falls after wealth {falling[0]:,.12g}, but more wealth must never be "
                "worse: raise the next corner's utility"
            )
        if len(bends := np.flatnonzero(np.diff(slopes) > 1e-12 * slopes[1:])):
            first = bends[0]
            raise InputError(
                f"utility must be concave, but at wealth {wealth[first + 1]:,.12g} its slope rises "
                f"from {slopes[first]:g} to {slopes[first + 1]:g}: raise that corner's utility"
            )
        return cls(slopes, utility[:-1] - slopes * wealth[:-1])

    def describe(self) -> str:
        return f"expected utility of final wealth, linear between {len(self.slopes) + 1} corners"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return -float(probabilities @ (self.intercepts + self.slopes * wealth[:, -1:]).min(axis=1))

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        path, piece = np.indices((len(nodes.index), len(self.slopes))).reshape(2, -1)
        # Rows count in money: a solver would drop the tiny slopes of a utility from 0 to 1.
        worth = float(self.slopes.max()) or 1.0
        lines = picker(nodes.index[path, -1], nodes.count, self.slopes[piece] / worth)
        floors, cost = -self.intercepts[piece] / worth, worth * nodes.probabilities
        return replace(loss_form(lines, floors, path, cost, least=-np.inf), worth=worth)
