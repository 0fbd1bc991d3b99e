"""ρ2, the paper's Example 3: AVaR_α of wealth at a risk time drawn at random."""

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import LinearForm, RiskNodes, picker
from hedgetree.services.optimization.risk.tail import TailFunctional, average_value_at_risk


class PooledTail(TailFunctional):
    terminal_only = False

    def describe(self) -> str:
        return f"{self._worst()} of wealth, pooled over all risk times"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        times = wealth.shape[1]
        pooled = np.repeat(probabilities / times, times)
        return average_value_at_risk(wealth.ravel(), pooled, self.tail)

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        every_node = picker(np.arange(nodes.count), nodes.count)
        return self._form(every_node, nodes.node_probabilities / nodes.times)
