import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.risk import functional
from support.risk_cases import example_form, random_wealth


def general(form, tail=0.05):
    return functional(RiskSpec(measure="polyhedral", form=form, tail=tail))


@pytest.mark.parametrize("name", ["avar", "rho2", "rho4", "rho6"])
@given(st.integers(0, 10_000), st.sampled_from([0.05, 0.4]), st.booleans())
def test_the_general_form_agrees_with_the_built_in(name, seed, tail, on_a_fan):
    nodes, wealth = random_wealth(seed)
    paths = wealth[nodes.index], nodes.probabilities, None if on_a_fan else nodes.index
    built_in = functional(RiskSpec(measure=name, tail=tail))
    stated = general(example_form(name), tail)
    assert stated.evaluate(*paths) == pytest.approx(built_in.evaluate(*paths), abs=1e-7)
    assert stated.terminal_only == built_in.terminal_only


def test_regret_in_the_papers_form():
    form = {
        "times": "final",
        "variables": {"one": {}, "above": {}, "below": {"cost": 1}},
        "wealth": {"one": 3, "above": 1, "below": -1},
        "constraints": [{"terms": {"one": 1}, "equals": 1}],
    }
    assert general(form).evaluate(np.array([[0.0, 1], [0, 7]]), np.full(2, 0.5)) == pytest.approx(1)


def test_coefficients_may_depend_on_the_time():
    rho = general(example_form("overdraft"))
    assert rho.evaluate(np.array([[9e5, 8e5]]), np.ones(1)) == pytest.approx((1e5 + 0.99 * 2e5) / 2)


def test_a_form_sees_which_paths_share_a_node():
    """A reserve is set one time ahead, and must cover the loss then."""
    form = {
        "variables": {"level": {"sign": "free"}, "reserve": {"cost": 1}},
        "wealth": {"level": 1},
        "constraints": [{"terms": {"reserve[-1]": 1, "level": 1}, "at_least": 0}],
    }
    wealth, chances = np.array([[0.0, -4], [0, 0]]), np.full(2, 0.5)
    assert general(form).evaluate(wealth, chances, np.array([[0, 0], [0, 1]])) == pytest.approx(4)
    assert general(form).evaluate(wealth, chances) == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wealth": {"abve": 1}}, "did you mean 'above'"),
        ({"wealth": {"above[1]": 1}}, r"name\[-1\]"),
        ({"wealth": {"threshold[-1]": 1}}, "chosen once"),
        ({"wealth": {"above": "open('x')"}}, "cannot be read"),
        ({"wealth": {"above": "1 / (J - j)"}}, "has no value at"),
        ({"constraints": [{"terms": {"above": 1}}]}, "exactly one"),
        ({"time": "final"}, "did you mean 'times'"),
        ({"wealth": {"above": 1}}, "no finite value"),
    ],
)
def test_a_bad_form_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        general(example_form("avar") | change).evaluate(np.array([[-1.0]]), np.ones(1))
