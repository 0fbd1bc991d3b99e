"""From a run's options to its functional and its objective."""

from collections.abc import Callable

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import Measure
from hedgetree.services.optimization.risk.avar import FinalTail
from hedgetree.services.optimization.risk.base import Functional
from hedgetree.services.optimization.risk.neutral import Neutral
from hedgetree.services.optimization.risk.polyhedral import Polyhedral
from hedgetree.services.optimization.risk.regret import Regret
from hedgetree.services.optimization.risk.rho2 import PooledTail
from hedgetree.services.optimization.risk.rho4 import AverageTail
from hedgetree.services.optimization.risk.rho6 import LowestTail
from hedgetree.services.optimization.risk.utility import Utility

_FUNCTIONALS: dict[Measure, Callable[[RiskSpec], Functional]] = {
    "neutral": lambda spec: Neutral(),
    "avar": lambda spec: FinalTail(spec.tail),
    "rho2": lambda spec: PooledTail(spec.tail),
    "rho4": lambda spec: AverageTail(spec.tail),
    "rho6": lambda spec: LowestTail(spec.tail),
    "regret": lambda spec: Regret.checked(spec.target),
    "utility": lambda spec: Utility.through(spec.utility),
    "polyhedral": lambda spec: Polyhedral(spec.form, spec.tail),
}


def functional(spec: RiskSpec) -> Functional:
    """The functional that `spec` names, or an `InputError` if the spec does not define one."""
    return _FUNCTIONALS[spec.measure](spec)


def risk_share(spec: RiskSpec) -> float:
    """The γ that the objective really has: 0 for `neutral`, and where risk is a limit."""
    return 0.0 if spec.measure == "neutral" or spec.limit is not None else spec.weight


def objective(spec: RiskSpec, risk: float, expected_wealth: float) -> float:
    """γ·ρ − (1 − γ)·E z_T."""
    share = risk_share(spec)
    return share * risk - (1 - share) * expected_wealth
