"""Average Value-at-Risk of one random variable, which four of the functionals build on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import Functional, LinearForm, loss_form


def average_value_at_risk(values: Floats, probabilities: Floats, tail: float) -> float:
    """AVaR_α: minus the mean of the lowest `tail` (α) of the probability."""
    order = np.argsort(values)
    reached = np.minimum(np.cumsum(probabilities[order]), tail)
    return -float(np.diff(reached, prepend=0.0) @ values[order] / reached[-1])


@dataclass(frozen=True)
class TailFunctional(Functional):
    """AVaR_α of some outcome of wealth; `tail` is α."""

    tail: float

    def _worst(self) -> str:
        return f"mean of the worst {100 * self.tail:g} %"

    def _form(
        self, outcomes: sparse.csr_array, probabilities: Floats, owner: Ints | None = None
    ) -> LinearForm:
        """min y + E (outcome + y)⁻ / α, the paper's (22).

        Each row of `outcomes` maps wealth to one outcome. Where several rows have one `owner`,
        its outcome is the least of them.
        """
        rows = outcomes.shape[0]
        owner = np.arange(rows) if owner is None else owner
        # At α = 1, rounding in the probabilities' sum must not let y fall without end.
        cost = probabilities / min(self.tail, probabilities.sum())
        losses = loss_form(outcomes, 0.0, owner, cost, least=0.0)
        return replace(
            losses,
            cost=np.append(1.0, losses.cost),
            lower=np.append(-np.inf, losses.lower),
            upper=np.append(np.inf, losses.upper),
            matrix=sparse.hstack([sparse.csr_array(np.ones((rows, 1))), losses.matrix], "csr"),
        )
