"""Risk functionals: each has an LP form and a solver-free evaluator."""

from hedgetree.services.optimization.risk.base import Functional, LinearForm, RiskNodes
from hedgetree.services.optimization.risk.catalogue import functional, objective, risk_share
from hedgetree.services.optimization.risk.tail import average_value_at_risk

__all__ = [
    "Functional",
    "LinearForm",
    "RiskNodes",
    "average_value_at_risk",
    "functional",
    "objective",
    "risk_share",
]
