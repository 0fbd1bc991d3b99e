"""AVaR_α(z_T), the paper's Example 1."""

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import LinearForm, RiskNodes, picker
from hedgetree.services.optimization.risk.tail import TailFunctional, average_value_at_risk


class FinalTail(TailFunctional):
    terminal_only = True

    def describe(self) -> str:
        return f"{self._worst()} of final wealth"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return average_value_at_risk(wealth[:, -1], probabilities, self.tail)

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        return self._form(picker(nodes.index[:, -1], nodes.count), nodes.probabilities)
