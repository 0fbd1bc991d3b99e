"""EVPI and VSS of a portfolio."""

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.assembly import Assembly
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.optimization.split import Production
from hedgetree.services.optimization.value import (
    Value,
    in_one_program,
    information_value,
    say_if_averse,
)
from hedgetree.services.policies.tree.problem import NOTHING_HELD, PortfolioProblem


def portfolio_value(
    tree: ScenarioTree,
    portfolio: Portfolio,
    risk: RiskSpec,
    held: Positions = NOTHING_HELD,
    options: SolverOptions = DEFAULT_OPTIONS,
) -> Value:
    """Futures at fair prices earn nothing, so their fees and margins count alike in each figure."""
    say_if_averse(risk)
    problem, solver = PortfolioProblem(tree, portfolio, held), Solver(options)
    recourse = problem.solve(RiskSpec(measure="neutral"), options).objective

    def in_pieces(assembly: Assembly, lineage: Lineage) -> Floats:
        production = Production(assembly, lineage)
        return production.reduced.all_values(production.neutral(solver).values)

    method = in_pieces if solver.is_highs else in_one_program(solver)
    return information_value(problem.production, problem.lineage, method, recourse)
