"""No aversion to risk: ρ = −E z_T."""

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.risk.base import Functional, LinearForm, RiskNodes, loss_form


class Neutral(Functional):
    terminal_only = True

    def describe(self) -> str:
        return "expected final wealth"

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        return -float(probabilities @ wealth[:, -1])

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        mean = sparse.csr_array(nodes.final_probabilities[None, :])
        return loss_form(mean, 0.0, np.zeros(1, np.int64), np.ones(1), least=-np.inf)
