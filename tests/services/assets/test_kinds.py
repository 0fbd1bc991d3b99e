"""What each kind of asset refuses, and how the plant runs on paths."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from hedgetree.services.assets.kinds.chp import _follow
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.simulation.operations import check_operable, operate, run
from support.portfolio_cases import (
    BATTERY,
    ENGINES,
    GAS_FIRED,
    MANY_ASSETS,
    TANK,
    market_tree,
    paths_of,
    staged_tree,
    utility,
    with_fuel,
)

PLAIN = market_tree(end=date(2025, 2, 3), splits=(24,))
TREE = with_fuel(PLAIN)
PATHS, NEUTRAL = paths_of(TREE), RiskSpec(measure="neutral")
PARK = MANY_ASSETS["renewables"][0]


def check_and_operate(portfolio, paths):
    check_operable(portfolio, paths, all_heat=True)
    operate(portfolio, paths)


def acted(portfolio, paths):
    along = {}
    for _, entries in run(portfolio, paths):
        for here, entry in entries:
            for output, values in here.decisions.items():
                every = np.broadcast_to(values, here.data("spot").shape)
                along.setdefault(entry.asset.decision(output), []).append(every)
    return {name: np.hstack(parts) for name, parts in along.items()}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"stores": [TANK, BATTERY | {"name": "tank"}]}, "two assets are named 'tank'"),
        ({"stores": [TANK | {"name": "flex"}]}, "two assets are named 'flex'"),
        ({"chp": [ENGINES, ENGINES | {"name": None}]}, r"several \[\[chp\]\]: give each a name"),
        ({"stores": [TANK, BATTERY | {"efficiency": 88}]}, r"battery.*efficiency"),
        ({"stores": [BATTERY | {"efficiency": 0}]}, r"battery.*efficiency"),
        ({"stores": [TANK | {"outages": [["2025-02-02", "2025-02-01"]]}]}, "tank.*unit is back"),
        ({"sales": {"power_price": {"Cal-25": 90}}}, "power_price.*write it like 2027"),
        ({"gas": {"emissions": 182}}, "gas.emissions"),
        ({"gas": None}, r"rests on the gas price: add a \[gas\] section"),
        ({"gas": {"emissions": 0}}, r"\[futures.co2\] hedges nothing"),
        (
            {"chp": None, "boiler": {"heat_max": 99, "cost": 40}, "sales": {"heat_price": 30}},
            r"nothing burns the gas of \[gas\]: give",
        ),
    ],
)
def test_a_bad_portfolio_names_the_asset(changes, said):
    with pytest.raises(InputError, match=said):
        utility(**MANY_ASSETS | changes)


@pytest.mark.parametrize(
    ("changes", "tree", "said"),
    [
        (GAS_FIRED, PLAIN, r"\[gas\] needs the gas price.*--gas REF"),
        ({"renewables": [PARK | {"component": "solar"}]}, TREE, "park needs the share solar"),
        ({"renewables": [PARK | {"component": "load"}]}, TREE, "park needs it between 0 and 1"),
        ({"sales": {"power_price": {"2025-01": 90}}}, TREE, "power_price has no price for 2025-02"),
        (
            {"chp": {"outages": [["2025-02-01", "2025-02-02"]]}, "boiler": {"heat_max": 40}},
            TREE,
            r"on 2025-02-01 \d\d:00.* at most 40 MW, with CHP plant out",
        ),
        (
            {"chp": None, "boiler": {"heat_max": 50}, "stores": [TANK]},
            TREE,
            r"on 2025-01-2\d \d\d:00.*its stores counted",
        ),
        ({"stores": [TANK | {"loss": 0.5}]}, TREE, "Store tank cannot end half full"),
    ],
)
def test_paths_that_the_plant_cannot_serve_are_refused_by_trees_and_rules(changes, tree, said):
    with pytest.raises(InputError, match=said):
        PortfolioProblem(tree, utility(**changes))
    with pytest.raises(InputError, match=said):
        check_and_operate(utility(**changes), paths_of(tree))


def test_the_shortest_period_sets_the_price():
    def earned(price):
        return operate(utility(sales={"power_price": price}), PATHS).cash[0]

    more = (earned({"2025": 1, "2025-02": 100, "2025-Q1": 90}) - earned(0)) / PATHS.component(
        "load"
    )
    assert more == pytest.approx(np.where(np.arange(PATHS.steps) < 120, 90, 100) + 0 * more)


def test_an_outage_stops_a_unit_and_suspends_its_ramp():
    portfolio = utility(**MANY_ASSETS)
    days = Grid.of(TREE.times, TREE.timezone).local.astype("datetime64[D]")
    out = (days >= np.datetime64("2025-01-29")) & (days < np.datetime64("2025-01-31"))
    decisions = PortfolioProblem(TREE, portfolio).solve(NEUTRAL).decisions
    solved = {
        name: each.values[TREE.paths]
        for name, each in decisions.items()
        if len(each.nodes) == TREE.size
    }
    for found in (solved, acted(portfolio, PATHS)):
        for name in ("power[turbine]", "heat[turbine]", "heat[river]", "power[battery]"):
            assert not found[name][:, out].any()
        assert found["power[turbine]"][:, ~out].min() >= 5 - 1e-9
        steady = ~out[1:] & ~out[:-1]
        assert np.abs(np.diff(found["power[turbine]"]))[:, steady].max() <= 6 + 1e-6
    assert solved["chp_power"] == pytest.approx(solved["power[turbine]"] + solved["power[engines]"])


@pytest.mark.parametrize("day", [1, 4])
def test_changing_a_later_day_never_changes_an_earlier_decision(day):
    values = PATHS.values.copy()
    values[:, 24 * day :] *= np.random.default_rng(day).uniform(0.5, 1, values[:, 24 * day :].shape)
    before, after = (
        acted(utility(**MANY_ASSETS), replace(PATHS, values=v)) for v in (PATHS.values, values)
    )
    for name, decisions in before.items():
        assert np.array_equal(decisions[:, : 24 * day], after[name][:, : 24 * day]), name
    assert not np.allclose(before["level[tank]"], after["level[tank]"])


def test_the_stores_earn_most_of_what_perfect_foresight_would():
    tree = with_fuel(market_tree(end=date(2025, 2, 17), splits=()))
    plant = GAS_FIRED | {
        "chp": GAS_FIRED["chp"] | {"ramp": None},
        "contracts": None,
        "futures": None,
    }
    both = [utility(**plant), utility(**plant, stores=[TANK, BATTERY])]
    best = np.diff([PortfolioProblem(tree, each).solve(NEUTRAL).expected_wealth for each in both])
    earned = np.diff([operate(each, paths_of(tree)).wealth({})[0, -1] for each in both])
    assert 0.85 < earned / best <= 1


def test_a_plant_without_heat_needs_no_heat_demand():
    tree = replace(TREE, components=("load", "other", *TREE.components[2:]))
    turbine = {"power_max": 50, "heat_max": 0, "power_cost": 3, "gas_per_power": 1.9}
    plant = Portfolio.checked({"sales": {"power_price": 90}, "gas": {}, "chp": turbine})
    simulated = operate(plant, paths_of(tree)).wealth({})
    assert simulated == pytest.approx(
        PortfolioProblem(tree, plant).solve(NEUTRAL).wealth[tree.paths]
    )


def test_an_efficiency_in_place_of_the_fuel_is_doubted(workspace, caplog, tmp_path):
    file = tmp_path / "plant.toml"
    boiler = "boiler = {heat_max = 9, cost = 1, gas_per_heat = 0.9}"
    file.write_text(f"sales.power_price = 9\n{boiler}\n[gas]")
    workspace.import_portfolio("plant", file)
    assert "Boiler: gas_per_heat = 0.9 makes more energy than it burns" in caplog.text


@pytest.mark.parametrize(("spot", "expected"), [(-100, 1300), (100, 0)])
def test_a_battery_that_charges_and_discharges_at_once_is_named(spot, expected):
    tree = staged_tree([1] * 5, [spot, 0] * 6, ("spot", "load"))
    battery = {"name": "b", "carrier": "power", "capacity_mwh": 2, "rate_mw": 10, "efficiency": 0.8}
    portfolio = Portfolio.checked({"sales": {"power_price": 0}, "stores": [battery]})
    solution = PortfolioProblem(replace(tree, times=PLAIN.times[:6]), portfolio).solve(NEUTRAL)
    assert solution.expected_wealth == pytest.approx(expected, abs=1e-6)
    # One flow an hour earns at most 250 EUR, and merely filling it 125. The optimum is not unique.
    bounds = [int(re.sub(r"\D", "", caution)) for caution in solution.cautions]
    assert len(bounds) == bool(expected)
    assert all(expected - 250 <= bound <= expected - 125 for bound in bounds)


@pytest.mark.parametrize("ramp", [0.01, 3.0, np.where(np.arange(131) % 40, 2.0, 50.0)])
def test_following_a_ramp_by_stretches_is_following_it_step_by_step(ramp):
    wanted = np.random.default_rng(0).choice([10.0, 35.0, 60.0], (5, 131))
    for before in (None, np.full(5, 20.0)):
        power, expected = wanted[:, 0] if before is None else before, []
        for goal, limit in zip(wanted.T, np.broadcast_to(ramp, 131), strict=True):
            expected.append(power := np.clip(goal, power - limit, power + limit))
        assert np.array_equal(_follow(wanted, before, ramp).T, expected)
