"""ρ4, the paper's Example 4: AVaR_α of each path's average wealth."""

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import LinearForm, RiskNodes
from hedgetree.services.optimization.risk.tail import TailFunctional, average_value_at_risk


class AverageTail(TailFunctional):
    terminal_only = False

    def describe(self) -> str:
        return f"{self._worst()} of each path's average wealth over the risk times"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return average_value_at_risk(wealth.mean(axis=1), probabilities, self.tail)

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        path_of = np.repeat(np.arange(len(nodes.index)), nodes.times)
        shares = np.full(nodes.index.size, 1 / nodes.times)
        averages = sparse.csr_array((shares, (path_of, nodes.index.ravel())))
        return self._form(averages, nodes.probabilities)
