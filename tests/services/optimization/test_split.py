from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization import pieces, split
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.tree.problem import PortfolioProblem
from support.portfolio_cases import BATTERY, MANY_ASSETS, TANK, market_tree, utility, with_fuel
from support.risk_cases import example_form

WEEK = {"start": date(2025, 1, 27), "end": date(2025, 2, 4)}
BLOCK = {"name": "block", "price": 88, "max_mw": 50}


def random_case(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    tree = market_tree(seed, splits=tuple(random.integers(1, [30, 130, 800])))
    portfolio = utility(
        chp={"ramp": pick(1.5, 6, 15, None), "power_cost": pick(40, 75, 100)},
        boiler={"heat_max": 100},
        futures=pick(None, {}, {"limit_mw": 5}, {"fee": 0}, {"hedge_ratio": (0.2, 1.1)}),
        contracts=pick(None, utility().contracts, [BLOCK]),
    )
    risk = RiskSpec(
        measure=("avar", "rho2", "rho4", "rho6", "regret", "utility")[seed % 6],
        tail=pick(0.05, 0.3, 0.7),
        weight=pick(0.5, 0.9, 1),
        every=pick("day", "week", "month"),
        target=1.5e6,
        utility=((0, 0), (1e6, 2e6), (2e6, 2.5e6), (3e6, 2.5e6)),
    )
    return PortfolioProblem(tree, portfolio), risk


@pytest.mark.parametrize("seed", range(12))
def test_shortcuts_equal_the_whole_program(seed):
    problem, risk = random_case(seed)
    assert_equals_the_whole_program(problem, risk)


def assert_equals_the_whole_program(problem, risk):
    found, whole = problem.solve(risk), problem.solve(risk, shortcuts=False)
    assert (found.method, whole.method) == ("split", "whole")
    assert found.gap <= 1e-7
    assert found.objective == pytest.approx(whole.objective, rel=2e-7, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_stores_in_short_chunks_equal_the_whole_program(seed, monkeypatch):
    """Among them a store that is never full or empty, and so joins all hours."""
    monkeypatch.setattr(split, "_CHUNK_STEPS", 40)
    monkeypatch.setattr(pieces, "_SLAB_COLUMNS", 1500)
    random = np.random.default_rng(seed)
    seasonal = TANK | {"capacity_mwh": 20_000, "loss": 0}
    stores = (MANY_ASSETS["stores"], [TANK], [BATTERY], [seasonal, BATTERY])[seed % 4]
    tree = with_fuel(market_tree(seed, **WEEK, splits=tuple(random.integers(1, [30, 90, 190]))))
    risk = RiskSpec(
        measure=("avar", "rho2", "rho4", "rho6")[seed // 2 % 4],
        tail=random.choice([0.05, 0.3]),
        weight=random.choice([0.5, 0.9, 1]),
        every="day",
    )
    problem = PortfolioProblem(tree, utility(**MANY_ASSETS | {"stores": stores}))
    assert_equals_the_whole_program(problem, risk)


def test_seams_between_chunks_are_mended():
    tree = market_tree(end=date(2025, 5, 1), splits=(999, 1001))
    problem = PortfolioProblem(tree, utility(chp={"ramp": 0.5}, boiler={"heat_max": 100}))
    risk = RiskSpec(measure="neutral")
    whole = problem.solve(risk, shortcuts=False)
    assert problem.solve(risk).objective == pytest.approx(whole.objective, rel=1e-9)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("futures", [None, {"fee": 2}])
def test_a_risk_limit_binds_or_says_what_can_be_reached(shortcuts, futures):
    problem = PortfolioProblem(
        market_tree(splits=(300,)), utility(futures=futures, contracts=[BLOCK])
    )
    safest = problem.solve(RiskSpec(weight=1), shortcuts=False)
    boldest = problem.solve(RiskSpec(weight=0), shortcuts=False)
    limit = (3 * safest.risk + boldest.risk) / 4
    limited = problem.solve(RiskSpec(limit=limit), shortcuts=shortcuts)
    assert limited.risk == pytest.approx(limit)
    assert limited.method == ("split" if shortcuts else "whole")
    assert safest.expected_wealth < limited.expected_wealth < boldest.expected_wealth
    with pytest.raises(SolveError, match=f"reaches is {safest.risk:,.2f}") as caught:
        problem.solve(RiskSpec(limit=safest.risk - 10), shortcuts=shortcuts)
    assert caught.value.reason == "infeasible"


def test_the_general_form_plans_like_the_built_in():
    problem = PortfolioProblem(market_tree(), utility())
    stated = problem.solve(RiskSpec(measure="polyhedral", form=example_form("rho6")))
    assert stated.objective == pytest.approx(problem.solve(RiskSpec(measure="rho6")).objective)


def test_a_form_that_rewards_losses_falls_back_on_the_whole_program():
    form = {"times": "final", "variables": {"z": {"sign": "free", "cost": 1}}, "wealth": {"z": 1}}
    problem = PortfolioProblem(market_tree(**WEEK), utility(futures=None))
    poorest = problem.solve(RiskSpec(measure="polyhedral", form=form, weight=1))
    assert poorest.method == "whole"
    assert poorest.expected_wealth < problem.solve(RiskSpec()).expected_wealth


def test_an_answer_does_not_depend_on_earlier_solves():
    tree, risk = market_tree(), RiskSpec(measure="rho4")
    fresh = PortfolioProblem(tree, utility()).solve(risk)
    used = PortfolioProblem(tree, utility())
    used.solve(RiskSpec(measure="rho6", weight=1))
    later = used.solve(risk)
    assert np.array_equal(later.wealth, fresh.wealth)
    assert later.trades == fresh.trades


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ({"futures": {"fee": 2}}, True),
        ({"chp": {"ramp": 3}}, False),
        ({"boiler": {"cost": 1}}, False),
    ],
)
def test_only_portfolios_with_the_same_plant_share_its_neutral_dispatch(change, is_shared):
    first, second = (PortfolioProblem(market_tree(), utility(**each)) for each in ({}, change))
    ours, theirs = (each._dispatch.neutral(Solver()) for each in (first, second))
    assert (ours is theirs) == is_shared
