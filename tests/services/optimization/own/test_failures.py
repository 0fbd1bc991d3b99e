import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import SolverOptions
from support.own_models import NEUTRAL, example

solvers = pytest.mark.parametrize("solver", ["highs", "appsi_highs"])


def failure(build, solver, risk=NEUTRAL):
    with pytest.raises(SolveError) as caught:
        example("farmer", build).solve(risk, SolverOptions(solver))
    return caught.value


def two_stages(model, domain):
    now, later = model.part("now", 0), model.part("later", 1)
    now.x = pyo.Var(domain=domain)
    later.spare = pyo.Var(domain=domain)
    later.harmless = pyo.Constraint(expr=later.spare <= now.x + 4)
    return now, later


@solvers
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_infeasible_model_names_constraints_and_nodes(solver, domain):
    def build(model):
        now, later = two_stages(model, domain)
        now.budget = pyo.Constraint(expr=now.x <= 22)
        later.need = pyo.Constraint(expr=now.x >= later.data("beets"))

    error = failure(build, solver)
    assert error.reason == "infeasible"
    assert "is infeasible" in str(error)
    assert "now.budget at step 0 (node 0); later.need at step 1 (node 1)" in str(error)
    assert "harmless" not in str(error)
    assert "node 2" not in str(error)


@solvers
def test_a_conflict_of_whole_numbers_is_named(solver):
    def build(model):
        now, later = two_stages(model, pyo.Integers)
        now.least = pyo.Constraint(expr=now.x >= 2.2)
        later.most = pyo.Constraint(expr=now.x <= later.data("corn"))

    assert str(failure(build, solver)).endswith(
        "now.least at step 0 (node 0); later.most at step 1 (node 3); "
        "the integrality of now.x at step 0 (node 0)"
    )


@solvers
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unbounded_model_says_so(solver, domain):
    def build(model):
        _, later = two_stages(model, domain)
        later.cash = pyo.Expression(expr=later.spare)

    error = failure(build, solver)
    assert error.reason == "unbounded"
    assert "is unbounded" in str(error)


def test_an_unreachable_risk_limit_is_not_blamed_on_the_constraints():
    with pytest.raises(SolveError, match="raise the limit"):
        example("air_conditioners").solve(RiskSpec(limit=0))
