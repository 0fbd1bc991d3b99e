from datetime import date

import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.other_solver import require_solver
from hedgetree.services.policies.tree.problem import PortfolioProblem
from support.own_models import everything_random, example
from support.portfolio_cases import market_tree, utility

RISK = RiskSpec(measure="rho2", tail=0.4)


@pytest.fixture(params=["appsi_highs", "glpk", "cbc"])
def options(request):
    try:
        require_solver(request.param)
    except InputError as error:
        pytest.skip(str(error))
    return SolverOptions(request.param, time_limit=60)


def test_another_solver_gives_the_same_optimum_and_weights(options):
    problem = example("farmer")
    ours, theirs = problem.solve(RISK), problem.solve(RISK, options)
    assert theirs.objective == pytest.approx(ours.objective)
    assert theirs.risk_weights.values == pytest.approx(ours.risk_weights.values)


def test_integers_ranges_and_unused_columns_reach_the_solver(options):
    problem = example("hydro", everything_random)
    assert problem.solve(RISK, options).objective == pytest.approx(problem.solve(RISK).objective)


def test_a_portfolio_goes_to_another_solver():
    problem = PortfolioProblem(market_tree(end=date(2025, 1, 29), splits=(5, 30)), utility())
    theirs = problem.solve(RISK, SolverOptions("appsi_highs"))
    assert theirs.objective == pytest.approx(problem.solve(RISK).objective)


def test_unknown_and_absent_solvers_are_refused(capsys):
    with pytest.raises(InputError, match="did you mean 'gurobi'"):
        require_solver("gurobbi")
    absent = next(n for n in ("baron", "xpress") if not pyo.SolverFactory(n).available(False))
    capsys.readouterr()
    with pytest.raises(InputError, match="is not installed"):
        require_solver(absent)
    assert capsys.readouterr().out == ""
