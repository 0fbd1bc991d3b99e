import time
from datetime import date

import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.other_solver import require_solver
from hedgetree.services.policies.tree.problem import PortfolioProblem
from support.own_models import NEUTRAL, everything_random, example, knapsacks
from support.portfolio_cases import market_tree, utility

RISK = RiskSpec(measure="rho2", tail=0.4)


@pytest.fixture(params=["appsi_highs", "glpk", "cbc", "gurobi", "gurobi_direct", "cplex_direct"])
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


def test_the_time_limit_and_the_gap_reach_the_solver(options):
    problem, began = example("farmer", knapsacks), time.monotonic()
    stopped = problem.solve(NEUTRAL, SolverOptions(options.solver, time_limit=1))
    near = problem.solve(NEUTRAL, SolverOptions(options.solver, time_limit=600, gap=0.05))
    assert time.monotonic() - began < 300
    assert stopped.gap > 1e-6
    assert 1e-6 < near.gap <= 0.05 + 1e-9
    assert stopped.objective >= near.objective * (1 + near.gap)


def test_a_limit_that_cannot_reach_the_solver_is_refused():
    with pytest.raises(InputError, match="time limit cannot be passed"):
        require_solver("multistart", 5)


def test_a_portfolio_goes_to_another_solver():
    problem = PortfolioProblem(market_tree(end=date(2025, 1, 29), splits=(5, 30)), utility())
    theirs = problem.solve(RISK, SolverOptions("appsi_highs"))
    assert theirs.objective == pytest.approx(problem.solve(RISK).objective)


def test_unknown_and_absent_solvers_are_refused(capsys):
    with pytest.raises(InputError, match="did you mean 'gurobi'"):
        require_solver("gurobbi")
    absent = next(n for n in ("baron", "conopt") if not pyo.SolverFactory(n).available(False))
    capsys.readouterr()
    with pytest.raises(InputError, match="is not installed"):
        require_solver(absent)
    assert capsys.readouterr().out == ""
