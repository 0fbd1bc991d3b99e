import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import milp

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.risk import average_value_at_risk, functional, objective
from support.risk_cases import CORNERS, random_wealth

WEALTH = np.array([[-4, -10], [-4, 8], [6, -6], [6, 12]], float)
EQUAL = np.full(4, 0.25)
SEEDS = st.integers(0, 10_000)
TAILS = st.sampled_from([0.01, 0.05, 0.3, 0.5, 1.0])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"measure": "neutral"}, -1.0),
        ({"measure": "avar"}, 8.5),
        ({"measure": "rho2"}, 6.5),
        ({"measure": "rho4"}, 4.375),
        ({"measure": "rho6"}, 8.5),
        ({"measure": "regret", "target": 9}, (19 + 1 + 15) / 4),
        ({"measure": "utility", "utility": ((0, 0), (-1, -3), (1, 0.5))}, (30 + 18 - 4 - 6) / 4),
    ],
)
def test_known_answers(options, expected):
    rho = functional(RiskSpec(tail=0.4, **options))
    assert rho.evaluate(WEALTH, EQUAL) == pytest.approx(expected)


@given(SEEDS, TAILS)
def test_avar_is_the_minimum_of_its_definition(seed, tail):
    random = np.random.default_rng(seed)
    values, chances = random.integers(-5, 5, 9).astype(float), random.dirichlet(np.ones(9))
    least = min(y + chances @ np.maximum(-values - y, 0) / tail for y in -values)
    assert average_value_at_risk(values, chances, tail) == pytest.approx(least)


@given(SEEDS, TAILS)
def test_rho4_rho2_and_rho6_are_ordered(seed, tail):
    nodes, wealth = random_wealth(seed)
    rho4, rho2, rho6 = (
        functional(RiskSpec(measure=name, tail=tail)).evaluate(
            wealth[nodes.index], nodes.probabilities
        )
        for name in ("rho4", "rho2", "rho6")
    )
    assert rho4 <= rho2 + 1e-9 <= rho6 + 2e-9


@pytest.mark.parametrize("name", ["neutral", "avar", "rho2", "rho4", "rho6", "regret", "utility"])
@given(SEEDS, TAILS)
def test_linear_form_equals_the_evaluator(name, seed, tail):
    nodes, wealth = random_wealth(seed)
    rho = functional(RiskSpec(measure=name, tail=tail, target=2, utility=CORNERS))
    form = rho.linear_form(nodes)
    fixed = form.wealth @ wealth
    rows = (form.matrix, form.row_lower - fixed, form.row_upper - fixed)
    solved = milp(form.cost, constraints=rows, bounds=(form.lower, form.upper)).fun
    assert solved == pytest.approx(rho.evaluate(wealth[nodes.index], nodes.probabilities), abs=1e-7)


def test_objective_weighs_risk_only_where_it_is_minimised():
    assert objective(RiskSpec(weight=0.75), risk=8, expected_wealth=4) == 5
    assert objective(RiskSpec(measure="neutral"), risk=-4, expected_wealth=4) == -4
    assert objective(RiskSpec(limit=9), risk=8, expected_wealth=4) == -4


def test_the_tail_is_echoed_in_words():
    assert functional(RiskSpec()).describe() == "mean of the worst 5 % of final wealth"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "regret"}, "--target"),
        ({"measure": "utility", "utility": ((0, 0),)}, "two corners"),
        ({"measure": "utility", "utility": ((0, 0), (0, 1))}, "two corners at wealth 0"),
        ({"measure": "utility", "utility": ((0, 0), (1, 1), (2, 0))}, "falls after wealth 1"),
        ({"measure": "utility", "utility": ((0, 0), (1, 1), (2, 3))}, "concave, but at wealth 1"),
        ({"measure": "polyhedral"}, "TOML file"),
    ],
)
def test_an_incomplete_spec_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        functional(RiskSpec(**options))
