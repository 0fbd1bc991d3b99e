"""The assets on a tree: as Pyomo blocks for the solver, and as arrays for what follows from it."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from pyomo.core import Constraint, Expression, Var

from hedgetree.services.assets.base import Asset, Site, Term
from hedgetree.services.assets.business import (
    Entry,
    refuse_excess_heat,
    refuse_negative_heat,
    write_business,
)
from hedgetree.services.assets.numbers import Numbers
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.blocks import Model


class Nodes:
    """A tree's data, as an asset sees it: a number for each node."""

    def __init__(self, tree: ScenarioTree, portfolio: Portfolio) -> None:
        self.tree, self.portfolio = tree, portfolio
        self.grid, self.steps = Grid.of(tree.times, portfolio.timezone, "a tree"), slice(None)

    def data(self, source: str | Floats) -> Term:
        if not isinstance(source, str):
            return source[self.tree.step]
        if source == "heat" and not self.portfolio.has_heat:
            return 0.0
        return self.tree.component(source)

    def so_far(self, component: str) -> Floats:
        return self.tree.component(component)[self.tree.paths]

    def check(self) -> None:
        tree = self.tree
        if self.portfolio.has_heat:
            refuse_negative_heat(self.data("heat"), tree.describe)
            refuse_excess_heat(
                self.portfolio,
                self.grid,
                self.so_far("heat"),
                lambda *at: tree.describe(tree.paths[at]),
            )
        elif "heat" in map(str.lower, tree.components) and tree.component("heat").any():
            progress.notice(
                "the portfolio neither makes nor sells heat, so heat demand is left out"
            )

    def outcome(self, chosen: Mapping[str, NodeValues]) -> list[tuple[Numbers, Entry]]:
        """What each asset gives at each node, under the decisions that the solver has `chosen`."""

        def site_of(asset: Asset, heat_left: Term) -> Numbers:
            own = {name: chosen.get(asset.decision(name)) for name in asset.outputs}
            dense = {n: np.bincount(*v, self.tree.size) for n, v in own.items() if v is not None}
            if "volume" in dense:
                dense["volume"] = dense["volume"][0]

            def earlier(name: str, initial: float) -> Floats:
                return np.append(dense[name], initial)[self.tree.parent]

            return Numbers(asset, self, heat_left, dense, earlier)

        return list(write_business(self.portfolio, site_of))

    def decisions(self, chosen: Mapping[str, NodeValues]) -> dict[str, NodeValues]:
        """The chosen decisions, with their totals, the rest of the heat and the spot purchase."""
        totals: dict[str, Term] = {}
        outcome = self.outcome(chosen)
        for site, entry in outcome:
            for name, output in entry.asset.outputs.items():
                if output.total:
                    totals[output.total] = totals.get(output.total, 0.0) + site.decisions[name]
        totals["spot_purchase"] = 0.0 - sum(entry.flows.power for _, entry in outcome)
        nodes = np.arange(self.tree.size)
        return {**chosen, **{name: NodeValues(nodes, total) for name, total in totals.items()}}


def add_production(model: Model, nodes: Nodes) -> dict[tuple[str, str], str]:
    """Write the assets. Returns the name of each part's variables as decisions."""
    names: dict[tuple[str, str], str] = {}
    model.part("opening", steps=0).cash = Expression(expr=nodes.portfolio.initial_cash)
    for site, entry in write_business(nodes.portfolio, partial(_Part, model, nodes, names)):
        site.block.cash = Expression(expr=entry.cash)
    return names


class _Part(Site):
    def __init__(
        self,
        model: Model,
        nodes: Nodes,
        names: dict[tuple[str, str], str],
        asset: Asset,
        heat_left: Term,
    ) -> None:
        self.grid, self.heat_left = nodes.grid, heat_left
        self._model, self._nodes, self._names, self._asset = model, nodes, names, asset
        self._name = f"{asset.section}[{asset.own_name}]" if asset.own_name else asset.section
        active = asset.active(self.grid)
        self.block = model.part(
            self._name, None if active is None else np.flatnonzero(active).tolist()
        )

    def data(self, source: str | Floats) -> Term:
        values = self._nodes.data(source)
        return self.block.data(values) if np.ndim(values) else values

    def decide(self, name: str, low: Term = None, high: Term = None) -> Term:
        self.block.add_component(name, Var(bounds=(low, high)))
        self._names[self._name, name] = self._asset.decision(name)
        return self.block.component(name)

    def volume(self) -> Term:
        name = self._asset.decision("volume")
        signing = self._model.part(name, steps=0)
        signing.mw, self._names[name, "mw"] = Var(bounds=self._asset.volume_range), name
        return signing.mw

    def previous(self, name: str, initial: float | None = None) -> Term:
        return self.block.previous(self.block.component(name), initial)

    def require(self, name: str, amount: Term, low: Term = None, high: Term = None) -> None:
        self.block.add_component(name, Constraint(expr=(low, amount, high)))

    def rest_of_heat(self, name: str, most: float) -> Term:
        if self.heat_left.is_potentially_variable():
            self.require("heat_balance", self.heat_left, 0, most)
        return self.heat_left
