"""What is drawn of a run: its wealth and futures over time, and a week of dispatch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.base import Term, is_none
from hedgetree.services.assets.business import Entry
from hedgetree.services.assets.kinds.boiler import NO_BOILER
from hedgetree.services.assets.kinds.sales import Sales
from hedgetree.services.assets.numbers import Numbers
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import PROFILES, Product, deliveries
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues, Solution
from hedgetree.services.policies.rule.watching import ShareTable
from hedgetree.services.policies.tree.production import Nodes
from hedgetree.services.report.bands import Bands
from hedgetree.services.report.bundles import Bundle, bundle
from hedgetree.services.report.processes import ordered_paths
from hedgetree.services.simulation.operations import Volumes

WEEK_HOURS = 7 * 24


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The first week of one path. `power` and `heat` are MW by source, and meet the demands.

    It starts at the step `first`. `levels` are the MWh in each store.
    """

    first: int
    spot: Floats
    load: Floats
    power: Mapping[str, Floats]
    heat: Mapping[str, Floats]
    levels: Mapping[str, Floats]
    demand: Floats | None

    @classmethod
    def of(
        cls,
        runs: Sequence[Sequence[tuple[Numbers, Entry]]],
        along: Callable[[Term], Floats],
        volumes: Volumes,
        first: int,
    ) -> "Dispatch":
        """`runs` hold the assets over successive steps, the customers first. `along` picks the
        path's values from each."""

        def joined(terms: Iterable[Term]) -> Floats:
            return np.concatenate(list(map(along, terms)))

        power, heat, levels = {}, {}, {}
        for own in zip(*runs, strict=True):
            asset, flows = own[0][1].asset, [entry.flows for _, entry in own]
            if not is_none(flows[0].power):
                size = volumes.get(asset.own_name or "", 1.0)
                power[asset.caption] = size * joined(each.power for each in flows)
            if not is_none(flows[0].heat) and asset is not NO_BOILER:
                heat[asset.caption] = joined(each.heat for each in flows)
            for name in (name for name, output in asset.outputs.items() if output.unit == "MWh"):
                levels[asset.caption] = joined(site.decisions[name] for site, _ in own)
        power["Spot market"] = -np.sum(list(power.values()), axis=0)
        spot, load = joined(run[0][0].data("spot") for run in runs), -power.pop(Sales.title)
        demand = -heat.pop(Sales.title) if Sales.title in heat else None
        return cls(first, spot, load, power, heat, levels, demand)

    def first_steps(self, count: int) -> "Dispatch":
        power, heat, levels = (
            {n: x[:count] for n, x in each.items()} for each in (self.power, self.heat, self.levels)
        )
        demand = None if self.demand is None else self.demand[:count]
        return Dispatch(
            self.first, self.spot[:count], self.load[:count], power, heat, levels, demand
        )


@dataclass(frozen=True, eq=False)
class Sharing:
    """A weekly rule's `table`, and its `shares` at the resets `steps` on some paths, (resets,
    paths). `prices` are those paths' mean spot prices."""

    table: ShareTable
    steps: Ints
    shares: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Course:
    """`futures` is the net value of the contracts held, Σ f·H·F. An own model has the `bands` of
    some of what is `drawable`."""

    wealth: Bundle
    futures: Bundle | None = None
    dispatch: Dispatch | None = None
    sharing: Sharing | None = None
    bands: Sequence[Bands] = ()
    drawable: Sequence[str] = ()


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
    steps, total = futures_value(marked, times, zone)
    return bundle(total, probabilities, steps)


def futures_value(
    marked: Mapping[Product, tuple[Ints, Floats]], times: Times, zone: str
) -> tuple[Ints, Floats]:
    """The steps at which any product is marked, and each path's sum there in EUR."""
    hours = {each.product: each.hours for each in deliveries(Grid.of(times, zone), PROFILES)}
    steps = np.unique(np.concatenate([marks for marks, _ in marked.values()]))
    total = np.zeros((len(next(iter(marked.values()))[1]), len(steps)))
    for product, (marks, values) in marked.items():
        total += hours[product] * values[:, np.searchsorted(marks, steps, "right") - 1]
    return steps, total


def tree_dispatch(tree: ScenarioTree, solution: Solution, portfolio: Portfolio) -> Dispatch:
    """Along the most likely path."""
    nodes = Nodes(tree, portfolio)
    week = tree.paths[:, nodes.span][:, : nodes.grid.steps_in(WEEK_HOURS)]
    path = week[tree.probability[week[:, -1]].argmax()]
    return Dispatch.of(
        [nodes.outcome(solution.decisions)],
        lambda values: values[path - nodes.nodes[0]],
        {},
        nodes.span.start,
    )
