"""EVPI and VSS of a portfolio."""

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.assembly import Assembly
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.optimization.split import Production
from hedgetree.services.optimization.value import Value, information_value
from hedgetree.services.policies.tree.problem import PortfolioProblem


def portfolio_value(problem: PortfolioProblem) -> Value:
    """Futures at fair prices earn nothing, so their fees and margins count alike in each figure."""
    recourse = problem.solve(RiskSpec(measure="neutral")).objective

    def in_pieces(assembly: Assembly, lineage: Lineage) -> Floats:
        production = Production(assembly, lineage)
        return production.reduced.all_values(production.neutral(Solver()).values)

    return information_value(problem.production, problem.lineage, in_pieces, recourse)
