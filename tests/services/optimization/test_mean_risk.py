import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.mean_risk import MeanRisk, Wealth
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.risk import RiskNodes, functional, objective
from hedgetree.services.optimization.solver import Solver
from support.risk_cases import CORNERS, random_wealth

POSITIONS = LinearProgram.empty().with_columns("position", 2, lower=-1, upper=1)


def solved(seed, risk):
    nodes, constant = random_wealth(seed)
    matrix = np.random.default_rng(seed).normal(0, 5, (nodes.count, 2))
    problem = MeanRisk(POSITIONS, Wealth(nodes, matrix, constant, unit=10), risk)
    optimum = problem.solve(Solver())
    wealth = constant + matrix @ problem.preferred(optimum, Solver())[:2]
    return nodes, wealth, optimum.objective, problem.risk_weights(optimum)


@pytest.mark.parametrize("name", ["neutral", "avar", "rho2", "rho4", "rho6", "regret", "utility"])
@given(st.integers(0, 10_000), st.sampled_from([0, 0.6, 1]))
def test_the_objective_equals_the_solver_free_evaluation(name, seed, weight):
    risk = RiskSpec(measure=name, tail=0.3, weight=weight, target=2, utility=CORNERS)
    nodes, wealth, claimed, _ = solved(seed, risk)
    measured = functional(risk).evaluate(wealth[nodes.index], nodes.probabilities)
    expected = nodes.final_probabilities @ wealth
    assert claimed == pytest.approx(objective(risk, measured, expected), abs=1e-6)


@pytest.mark.parametrize("name", ["avar", "rho2", "rho4", "rho6"])
@given(st.integers(0, 10_000), st.sampled_from([0, 0.6]))
def test_risk_weights_are_the_densities_of_theorem_5(name, seed, weight):
    risk = RiskSpec(measure=name, tail=0.3, weight=weight)
    nodes, wealth, _, weights = solved(seed, risk)
    mass = weights * nodes.node_probabilities
    measured = functional(risk).evaluate(wealth[nodes.index], nodes.probabilities)
    assert (mass.sum(), -mass @ wealth) == pytest.approx((1, measured), abs=1e-6)
    most = 1 / (0.3 * (nodes.times if name in ("rho2", "rho4") else 1))
    assert -1e-9 <= weights.min() <= weights.max() <= most + 1e-9
    if name == "rho4":
        assert nodes.probabilities @ weights[nodes.index] == pytest.approx(1 / nodes.times)


def test_a_limit_on_a_fan_takes_all_the_risk_it_may():
    """A bet pays 3 or −1, so a worst case of −0.25 allows a quarter of it."""
    fan = RiskNodes.fan(np.full(2, 0.5), times=1)
    wealth = Wealth(fan, np.array([[3.0], [-1.0]]), np.zeros(2))
    problem = MeanRisk(POSITIONS, wealth, RiskSpec(tail=0.5, limit=0.25))
    optimum = problem.solve(Solver())
    assert (optimum.values[0], optimum.objective) == pytest.approx((0.25, -0.25))
    assert problem.risk_weights(optimum) == pytest.approx([0, 2])
