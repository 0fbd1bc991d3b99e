"""ρ6, the paper's Example 5: AVaR_α of each path's lowest wealth."""

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import LinearForm, RiskNodes, picker
from hedgetree.services.optimization.risk.tail import TailFunctional, average_value_at_risk


class LowestTail(TailFunctional):
    terminal_only = False

    def describe(self) -> str:
        return f"{self._worst()} of each path's lowest wealth over the risk times"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return average_value_at_risk(wealth.min(axis=1), probabilities, self.tail)

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        path_of = np.repeat(np.arange(len(nodes.index)), nodes.times)
        return self._form(picker(nodes.index.ravel(), nodes.count), nodes.probabilities, path_of)
