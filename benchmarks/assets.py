"""A plant with two CHP units, a heat pump, wind and two stores: its speed, and what it earns."""

from collections.abc import Iterator
from datetime import date
from math import isnan

import numpy as np

from benchmarks.measure import Row, cpu_cost, side_by_side
from benchmarks.plain_pyomo import plain_objective
from benchmarks.portfolio_inputs import END, many_assets, real_history, real_model, real_tree
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Solution
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import PortfolioProblem, solve_portfolio
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import FittedModel
from hedgetree.services.simulation.operations import operate

AVAR = RiskSpec(measure="avar")
YEARS = (2019, 2024)
LEAST_SHARE = 0.85


def run(quick: bool = False) -> Iterator[Row]:
    count, end, leaves, fresh = (
        (50, date(2024, 2, 3), (4, 2), 50) if quick else (1000, END, (40, 3), 2000)
    )
    usual, small = (real_tree(each, count, end, with_fuel=True) for each in leaves)
    plant = many_assets()
    theirs, whole, ours, large = side_by_side(
        [
            (plain_objective, small, plant, AVAR),
            (_whole_objective, small, plant),
            (solve_portfolio, small, plant, AVAR),
            (solve_portfolio, usual, plant, AVAR),
        ]
    )
    yield Row(
        f"With stores, {usual.size:,} nodes: avar",
        cpu_cost(large),
        result=f"proven gap {large.value.gap:.0e}",
        target="60 s, 2 GB",
        met=large.cpu_seconds < 60 and large.megabytes < 2048,
    )
    for name, other, target in (("plain Pyomo", theirs, 10), ("as one program", whole, 1)):
        ratio = other.cpu_seconds / ours.cpu_seconds
        difference = abs(ours.value.objective / other.value - 1)
        yield Row(
            f"With stores, {small.size:,} nodes: avar",
            cpu_cost(ours),
            f"{'over ' * isnan(other.value)}{cpu_cost(other)} ({name})",
            f"{ratio:.0f}×, objective within {difference:.0e}",
            f"{target}×",
            ratio >= target and difference <= 1e-6,
        )
    evaluated, *gains = side_by_side(
        [
            (_evaluate, usual, large.value, real_model(with_fuel=True), end, fresh),
            *((store_gains, _real_year(year, quick)) for year in YEARS),
        ]
    )
    yield Row(
        f"With stores: evaluating that plan on {fresh:,} fresh years",
        cpu_cost(evaluated),
        target="60 s",
        met=evaluated.cpu_seconds < 60,
    )
    for year, (earned, possible) in zip(YEARS, (each.value for each in gains), strict=True):
        yield Row(
            f"What the stores add in the real {year}",
            f"{earned:,.0f} EUR, day by day",
            f"{possible:,.0f} EUR with perfect foresight",
            f"{100 * earned / possible:.0f} %",
            f"{100 * LEAST_SHARE:.0f} %",
            earned >= LEAST_SHARE * possible,
        )


def _whole_objective(tree: ScenarioTree, portfolio: Portfolio) -> float:
    return PortfolioProblem(tree, portfolio).solve(AVAR, shortcuts=False).objective


def _evaluate(
    tree: ScenarioTree, plan: Solution, model: FittedModel, end: date, count: int
) -> None:
    evaluate_fresh([(TreePolicy.of(tree, plan), AVAR)], many_assets(), model, end, count, seed=1)


def _real_year(year: int, quick: bool) -> ScenarioSet:
    history, zone = real_history(with_fuel=True), calendar.DEFAULT_ZONE
    end = date(year, 2, 1) if quick else date(year + 1, 1, 1)
    times = calendar.horizon(date(year, 1, 1), end, zone)
    values = history.on(times, zone).T[None]
    return ScenarioSet(values, np.ones(1), ("real",), tuple(history.series), times, zone)


def store_gains(path: ScenarioSet) -> tuple[float, float]:
    """What the stores add on one path: to the simulated plant, and to the optimum."""
    tree, _ = build_tree(path, TreeSpec(leaves=1))

    def wealth(plant: Portfolio) -> tuple[float, float]:
        best = solve_portfolio(tree, plant, RiskSpec(measure="neutral")).expected_wealth
        return operate(plant, path).wealth({})[0, -1], best

    earned, possible = np.subtract(wealth(many_assets()), wealth(many_assets(with_stores=False)))
    return earned, possible
