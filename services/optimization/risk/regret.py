"""Expected regret E (z_T − target)⁻, from the paper's Example 2."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Regret(Functional):
    target: float
    terminal_only = True

    @classmethod
    def checked(cls, target: float | None) -> "Regret":
        if target is None:
            raise InputError("regret needs the final wealth to aim for: give --target")
        return cls(target)

    def describe(self) -> str:
        return f"expected amount by which final wealth misses {self.target:,.12g}"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return float(probabilities @ np.maximum(self.target - wealth[:, -1], 0.0))

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        final = picker(nodes.index[:, -1], nodes.count)
        paths = np.arange(len(nodes.index))
        return loss_form(final, self.target, paths, nodes.probabilities, least=0.0)
