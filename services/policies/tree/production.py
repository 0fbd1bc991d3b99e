"""The assets on a tree: as Pyomo blocks for the solver, and as arrays for what follows from it."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hedgetree.services.assets.base import Asset, AssetStep, Term
from hedgetree.services.assets.business import Entry, View, write_business
from hedgetree.services.assets.checks import check_data, check_heat
from hedgetree.services.assets.numbers import Numbers
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.modelling import Constraint, Expression, Model, Var


class Nodes(View):
    """A tree's data, as an asset sees it: a number for each of the `nodes` of the business."""

    def __init__(self, tree: ScenarioTree, portfolio: Portfolio) -> None:
        self.tree, self.horizon = tree, Grid.of(tree.times, portfolio.timezone, "a tree")
        self.span = portfolio.mandate.steps(self.horizon)
        self.nodes = np.arange(*tree.first_node[[self.span.start, self.span.stop]])
        super().__init__(portfolio, self.horizon.part(self.span), slice(None))

    def so_far(self, component: str) -> Floats:
        return self.tree.component(component)[self.tree.paths[:, self.span]]

    def _component(self, name: str) -> Floats:
        return self.tree.component(name)[self.nodes]

    def _by_step(self, values: Floats) -> Floats:
        return np.asarray(values[self.tree.step[self.nodes] - self.span.start])

    def everywhere(self, values: Term) -> Floats:
        """At all the tree's nodes, with 0 outside the business."""
        full = np.zeros(self.tree.size)
        full[self.nodes] = values
        return full

    def check(self) -> None:
        tree = self.tree

        def where(path: int, step: int) -> str:
            return tree.describe(tree.paths[path, self.span.start + step])

        check_data(self, tree.components, where)
        check_heat(self, where)
        is_left_out = not self.portfolio.has_heat and "heat" in map(str.lower, tree.components)
        if is_left_out and tree.component("heat").any():
            progress.notice(
                "the portfolio neither makes nor sells heat, so heat demand is left out"
            )

    def outcome(self, chosen: Mapping[str, NodeValues]) -> list[tuple[Numbers, Entry]]:
        """What each asset gives at each node, under the decisions that the solver has `chosen`."""

        def step_of(asset: Asset, heat_left: Term) -> Numbers:
            own = {name: chosen.get(asset.decision(name)) for name in asset.outputs}
            dense = {n: np.bincount(*v, self.tree.size) for n, v in own.items() if v is not None}
            at_nodes = {
                n: each[0] if n == "volume" else each[self.nodes] for n, each in dense.items()
            }

            def earlier(name: str, initial: float) -> Floats:
                parents = self.tree.parent[self.nodes]
                return np.where(parents < self.nodes[0], initial, dense[name][parents])

            return Numbers(asset, self, heat_left, at_nodes, earlier)

        return list(write_business(self.portfolio, step_of))

    def decisions(self, chosen: Mapping[str, NodeValues]) -> dict[str, NodeValues]:
        """The chosen decisions, with all that follows from them: other outputs, and totals."""
        follows: dict[str, Term] = {}
        outcome = self.outcome(chosen)
        for here, entry in outcome:
            for name in (name for name in entry.asset.outputs if name in here.decisions):
                if (output := entry.asset.outputs[name]).total:
                    follows[output.total] = follows.get(output.total, 0.0) + here.decisions[name]
                if (own := entry.asset.decision(name)) not in chosen:
                    follows.setdefault(own, here.decisions[name])
        follows["spot_purchase"] = 0.0 - sum(entry.flows.power for _, entry in outcome)
        if self.portfolio.gas:
            follows["gas_burn"] = 0.0 - sum(entry.flows.gas for _, entry in outcome)
            follows["co2_emissions"] = 0.0 + sum(entry.emits for _, entry in outcome)
        nodes = np.arange(self.tree.size)
        found = {name: NodeValues(nodes, self.everywhere(x)) for name, x in follows.items()}
        return found | {name: each for name, each in chosen.items() if name not in found}


def add_production(model: Model, nodes: Nodes) -> dict[tuple[str, str], str]:
    """Write the assets. Returns the name of each part's variables as decisions."""
    names: dict[tuple[str, str], str] = {}
    model.part("opening", steps=0).cash = Expression(expr=nodes.portfolio.initial_cash)
    for here, entry in write_business(nodes.portfolio, partial(_Part, model, nodes, names)):
        here.block.cash = Expression(expr=entry.cash)
    return names


class _Part(AssetStep):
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
        steps, active = np.arange(nodes.span.start, nodes.span.stop), asset.active(self.grid)
        self.block = model.part(self._name, (steps if active is None else steps[active]).tolist())

    def data(self, source: str | Term) -> Term:
        values = self._nodes.data(source)
        return self.block.data(self._nodes.everywhere(values)) if np.ndim(values) else values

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

    def rest_of_heat(self, name: str, most: Term) -> Term:
        if self.heat_left.is_potentially_variable():
            self.require("heat_balance", self.heat_left, 0, most)
        return self.heat_left
