import json
import tomllib
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from benchmarks.plain_pyomo import plain_objective
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.policies.tree.problem import PortfolioProblem, solve_portfolio
from support.portfolio_cases import (
    market_tree,
    reference_portfolio,
    reference_tree,
    staged_tree,
    utility,
)
from support.shared_data import REFERENCE

DAYS = market_tree(end=date(2025, 1, 30), splits=(10, 30))
VARIANTS = {
    "portfolio.toml": None,
    "without [futures]": "futures",
    "without [[contracts]]": "contracts",
}


@cache
def reference_problem(variant):
    return PortfolioProblem(reference_tree(), reference_portfolio(VARIANTS[variant]))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("measure", ["neutral", "avar", "rho2", "rho4", "rho6", "regret"])
def test_reference_objectives(variant, measure):
    expected = json.loads((REFERENCE / "expected.json").read_text())
    risk = RiskSpec(measure=measure, tail=0.1, weight=0.9, every="week", target=1_500_000)
    found = reference_problem(variant).solve(risk).objective
    known = expected["objective"][variant][measure]
    assert found == pytest.approx(known, rel=expected["relative_tolerance"])


@pytest.mark.parametrize("variant", ["gas.toml", "gas.toml without [futures.gas]", "assets.toml"])
def test_reference_objectives_with_gas_and_more_assets(variant):
    expected = json.loads((REFERENCE / "fuel_expected.json").read_text())
    given = tomllib.loads((REFERENCE / variant.split()[0]).read_text())
    if "without" in variant:
        del given["futures"]["gas"]
    problem = PortfolioProblem(reference_tree(expected["tree"]), Portfolio.checked(given))
    for measure, known in expected["objective"][variant].items():
        found = problem.solve(RiskSpec(measure=measure, tail=0.1, weight=0.9, every="week"))
        assert found.objective == pytest.approx(known, rel=expected["relative_tolerance"])


@pytest.mark.parametrize(
    ("tree", "changes", "risk"),
    [
        ({"splits": ()}, {}, {}),
        ({"splits": (1,)}, {}, {"weight": 0}),
        ({"splits": (50,)}, {}, {"weight": 1, "measure": "rho6"}),
        ({"splits": (50,)}, {"futures": {"closing_days": ["2025-01-29"]}}, {"measure": "rho2"}),
        ({"splits": (50,)}, {"futures": {"limit_mw": 9, "fee": 3}}, {"limit": -1e6}),
        ({"start": date(2024, 1, 30), "end": date(2024, 3, 1), "splits": (20,)}, {}, {}),
        ({"start": date(2025, 3, 1), "end": date(2025, 4, 1), "splits": (20,)}, {}, {}),
        ({"start": date(2025, 10, 25), "end": date(2025, 10, 28)}, {}, {"every": "day"}),
        ({"end": date(2025, 1, 30)}, {"chp": None, "boiler": {"heat_max": 100}}, {}),
        ({"end": date(2025, 1, 30)}, {"contracts": None, "futures": None}, {"every": "step"}),
        ({"end": date(2025, 1, 30)}, {"timezone": "America/New_York"}, {"every": "day"}),
        ({"start": date(2025, 2, 1), "end": date(2025, 2, 3)}, {}, {}),
        (
            {"end": date(2025, 1, 30)},
            {"boiler": None, "chp": {"heat_max": 100, "power_max": 70, "ramp": 30}},
            {},
        ),
    ],
)
def test_ordinary_cases_agree_with_a_plain_model(tree, changes, risk):
    case = market_tree(**tree), utility(**changes), RiskSpec(**{"measure": "rho4"} | risk)
    assert solve_portfolio(*case).objective == pytest.approx(plain_objective(*case), rel=2e-7)


def test_a_single_hour():
    hour = replace(staged_tree([], [70, 50, 90], DAYS.components), times=DAYS.times[:1])
    case = hour, utility(), RiskSpec(measure="rho2")
    assert solve_portfolio(*case).objective == pytest.approx(plain_objective(*case))


def test_a_retailer_needs_no_heat():
    tree = replace(DAYS, values=DAYS.values[:, [0, 2]], components=("load", "spot"))
    retailer = utility(chp=None, boiler=None, contracts=None, sales={"heat_price": 0})
    solution = solve_portfolio(tree, retailer, RiskSpec())
    load, spot = tree.values.T
    assert solution.expected_wealth == pytest.approx(
        50_000 + tree.probability @ ((95 - spot) * load)
    )
    assert list(solution.decisions) == ["spot_purchase"]


def test_cash_follows_from_the_decisions():
    solution = solve_portfolio(DAYS, utility(), RiskSpec())
    load, heat, spot = DAYS.values.T
    p, q, b, x = (
        solution.decisions[name].values
        for name in ("chp_power", "chp_heat", "boiler_heat", "spot_purchase")
    )
    take = np.bincount(*solution.decisions["take[flex]"], DAYS.size)
    cash = 95 * load + 30 * heat - spot * x - 75 * p - 10 * q - 40 * b - 97 * take
    cash[0] += 50_000
    assert np.r_[q + b, x + p + take] == pytest.approx(np.r_[heat, load])
    assert solution.cash == pytest.approx(cash)
    assert solution.wealth[1:] == pytest.approx(solution.wealth[DAYS.parent[1:]] + cash[1:])


@pytest.mark.parametrize("shortcuts", [True, False])
def test_dispatch_outside_the_tail_is_as_good_as_ever(shortcuts):
    problem = PortfolioProblem(DAYS, utility(contracts=None))
    tail_only = problem.solve(RiskSpec(weight=1), shortcuts=shortcuts)
    nearly = problem.solve(RiskSpec(weight=0.9999))
    assert tail_only.expected_wealth == pytest.approx(nearly.expected_wealth, rel=1e-7)
    assert np.isfinite(tail_only.heat_marginal_cost).all()


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("boiler", [{"heat_max": 50}, {"heat_max": 50, "cost": 5}])
def test_the_marginal_cost_of_heat_is_a_finite_difference(shortcuts, boiler):
    """More heat at a node costs as much as that many euros less there."""
    portfolio, risk = utility(boiler=boiler, contracts=None), RiskSpec(tail=0.4)

    def solve(node=0, more=(0, 0, 0)):
        values = DAYS.values.copy()
        values[node] += more
        problem = PortfolioProblem(replace(DAYS, values=values), portfolio)
        return problem.solve(risk, shortcuts=shortcuts)

    base = solve()
    for node in range(3, DAYS.size, 45):
        per_euro = (solve(node, (1, 0, 0)).objective - base.objective) / (DAYS.values[node, 2] - 95)
        per_mwh = (solve(node, (0, 1e-3, 0)).objective - base.objective) / 1e-3
        assert base.heat_marginal_cost[node] == pytest.approx(per_mwh / per_euro + 30, abs=1e-2)


def test_risk_weights_price_the_plans_risk():
    tree = market_tree()
    solution = solve_portfolio(tree, utility(), RiskSpec(measure="rho2", tail=0.3))
    nodes, weights = solution.risk_weights
    priced = -(tree.probability[nodes] * weights) @ solution.wealth[nodes]
    assert priced == pytest.approx(solution.risk)


def test_replay_accepts_the_plan_and_names_what_was_changed():
    tree, risk = market_tree(), RiskSpec(measure="rho6")
    stored, problem = solve_portfolio(tree, utility(), risk), PortfolioProblem(tree, utility())
    replay = problem.replay(risk, stored)
    assert (replay.feasible, replay.objective) == (True, stored.objective)
    for name, (nodes, values) in stored.decisions.items():
        changed = stored.decisions | {name: NodeValues(nodes, values + 100 * (nodes == nodes[-1]))}
        replay = problem.replay(risk, replace(stored, decisions=changed))
        assert not replay.feasible
        assert "(node " in replay.worst
    product, path = next(iter(stored.futures.items()))
    for field in ("position", "trade", "price"):
        changed = stored.futures | {product: path._replace(**{field: getattr(path, field) + 1})}
        assert not problem.replay(risk, replace(stored, futures=changed)).feasible
    assert problem.replay(risk, replace(stored, futures={})).max_violation == np.inf


def with_heat(node, heat):
    values = DAYS.values.copy()
    values[node, 1] = heat
    return replace(DAYS, values=values)


@pytest.mark.parametrize(
    ("tree", "changes", "message"),
    [
        (with_heat(7, 131), {}, r"131 MW on 2025-01-27 07:00 \(node 7\).* 130 MW: raise chp.heat"),
        (with_heat(7, 131), {"chp": {"power_max": 30}}, "120 MW: raise chp.power_max"),
        (DAYS, {"chp": None, "boiler": None}, r"add a \[chp\] or add a \[boiler\]"),
        (with_heat(7, -1), {}, "cannot be negative"),
        (replace(DAYS, times=None), {}, "with times"),
        (replace(DAYS, times=market_tree().times[:144:2]), {}, "lasts 2 h"),
        (replace(DAYS, components=("load", "heat", "price")), {}, "'spot' is needed"),
    ],
)
def test_bad_input_is_refused_on_construction(tree, changes, message):
    with pytest.raises(InputError, match=message):
        PortfolioProblem(tree, utility(**changes))


def test_the_time_limit_covers_the_whole_solve():
    with pytest.raises(SolveError, match="time limit") as caught:
        solve_portfolio(DAYS, utility(), RiskSpec(), options=SolverOptions(time_limit=1e-6))
    assert caught.value.reason == "time_limit"
