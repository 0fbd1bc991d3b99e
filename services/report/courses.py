"""What is drawn of a run: its wealth and futures over time, and a week of dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, deliveries
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues, Solution
from hedgetree.services.report.bundles import Bundle, bundle
from hedgetree.services.report.processes import ordered_paths

WEEK = round(7 * 24 / calendar.STEP_HOURS)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The first week of one path. `power` and `heat` are MW by source, and meet the demands."""

    spot: Floats
    load: Floats
    power: Mapping[str, Floats]
    heat: Mapping[str, Floats]

    @classmethod
    def of(cls, portfolio: Portfolio, along: Mapping[str, Floats]) -> "Dispatch":
        """`along` has `spot`, `load`, the plant's output and the contracts' `take`."""
        power, heat = {}, {}
        if portfolio.chp:
            power["CHP plant"], heat["CHP plant"] = along["chp_power"], along["chp_heat"]
        if portfolio.boiler:
            heat["Boiler"] = along["boiler_heat"]
        if portfolio.contracts:
            power["Supply contracts"] = along["take"]
        power["Spot market"] = along["load"] - sum(power.values())
        return cls(along["spot"], along["load"], power, heat)


@dataclass(frozen=True, eq=False)
class Course:
    """`futures` is the net value of the contracts held, Σ f·H·F."""

    wealth: Bundle
    futures: Bundle | None = None
    dispatch: Dispatch | None = None


def tree_course(
    tree: ScenarioTree, wealth: Floats, held: Mapping[Product, NodeValues], zone: str
) -> Course:
    """`wealth` is by node, and `held` is f·F at each of a product's marks."""
    paths = ordered_paths(tree)
    chances = tree.probability[paths[:, -1]]
    marked = {}
    for product, marks in held.items():
        steps = np.unique(tree.step[marks.nodes])
        places = np.searchsorted(marks.nodes, paths[:, steps])
        marked[product] = steps, marks.values[places]
    return Course(bundle(wealth[paths], chances), futures_held(marked, chances, tree.times, zone))


def futures_held(
    marked: Mapping[Product, tuple[Ints, Floats]],
    probabilities: Floats,
    times: Times | None,
    zone: str,
) -> Bundle | None:
    """`marked` has each product's marks and f·F at them, (paths, marks)."""
    if not marked or times is None:
        return None
    hours = {each.product: each.hours for each in deliveries(Grid.of(times, zone))}
    steps = np.unique(np.concatenate([marks for marks, _ in marked.values()]))
    total = np.zeros((len(probabilities), len(steps)))
    for product, (marks, values) in marked.items():
        total += hours[product] * values[:, np.searchsorted(marks, steps, "right") - 1]
    return bundle(total, probabilities, steps)


def tree_dispatch(tree: ScenarioTree, solution: Solution, portfolio: Portfolio) -> Dispatch:
    """Along the most likely path."""
    week = tree.paths[:, :WEEK]
    nodes = week[tree.probability[week[:, -1]].argmax()]

    along = {name: tree.component(name)[nodes] for name in ("spot", "load")}
    for name, (places, values) in solution.decisions.items():
        key = "take" if name.startswith("take[") else name
        along[key] = along.get(key, 0.0) + np.bincount(places, values, tree.size)[nodes]
    return Dispatch.of(portfolio, along)
