"""A stored model on a tree, or on paths that it has never met."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet, component_index
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.compiled import TABLES, CompiledModel, Part, nodes_of
from hedgetree.services.optimization.formulas import interpret, readings
from hedgetree.services.optimization.lineage import Lineage

_OPEN_END = {"lower": -np.inf, "row_lower": -np.inf, "upper": np.inf, "row_upper": np.inf}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fan(ScenarioTree):
    """Paths that share no node, not even the first: of N, path i is at node t·N + i at step t."""

    scenarios: ScenarioSet

    @classmethod
    def of(cls, scenarios: ScenarioSet) -> "Fan":
        count, nodes = scenarios.count, np.arange(scenarios.count * scenarios.steps)
        return cls(
            parent=np.maximum(nodes - count, -1),
            step=nodes // count,
            probability=np.tile(scenarios.probabilities, scenarios.steps),
            values=scenarios.values.transpose(1, 0, 2).reshape(len(nodes), -1),
            components=scenarios.components,
            numbers=nodes,
            times=scenarios.times,
            timezone=scenarios.timezone,
            scenarios=scenarios,
        )

    @cached_property
    def pasts(self) -> Ints:
        found, past = [], np.zeros(self.scenarios.count, np.int64)
        for values in self.scenarios.values.transpose(1, 0, 2):
            seen = np.column_stack([past, values])
            found.append(past := np.unique(seen, axis=0, return_inverse=True)[1].ravel())
        return np.column_stack(found)

    def describe(self, node: int) -> str:
        step, path = divmod(int(node), self.scenarios.count)
        return self.scenarios.describe(path, step)


def placed(model: CompiledModel, tree: ScenarioTree) -> CompiledModel:
    """A model that is not portable stays as it is: it fits only the tree that it was made on."""
    if not model.is_portable:
        return model
    lineage, parts = Lineage(tree), model.parts + model.expressions
    homes = {part.name: nodes_of(part.name, part.steps or [], tree) for part in parts}

    def filled(part: Part) -> Part:
        nodes, tables = homes[part.name], dict[str, Any]()
        for name in TABLES:
            table = getattr(part, name)
            found = [interpret(formula, nodes, lineage, homes) for formula in table.formulas]
            values = np.array(found, np.float64).reshape(len(found), len(nodes))
            bad = (~np.isfinite(values) & (values != _OPEN_END.get(name, 0.0))).any(axis=0)
            if bad.any() and part in model.parts:
                raise InputError(
                    f"the part {part.name} has no finite value at "
                    f"{tree.describe(nodes[bad.argmax()])}: look for a division by 0"
                )
            tables[name] = replace(table, values=values)
        return replace(part, nodes=nodes, **tables)

    with np.errstate(all="ignore"):
        found = tuple(map(filled, parts))
    return replace(model, parts=found[: len(model.parts)], expressions=found[len(model.parts) :])


def data_read(model: CompiledModel, scenarios: ScenarioSet) -> Iterator[tuple[int, int, int]]:
    """A step, a component that the model reads there, and the step that this value is from."""
    chain = Lineage(Fan.of(scenarios.part(np.arange(1))))
    homes = {part.name: nodes_of(part.name, part.steps or [], chain.tree) for part in model.parts}
    for part in model.parts:
        steps, seen = homes[part.name], set()
        for formula in (each for name in TABLES for each in getattr(part, name).formulas):
            for name, sources in readings(formula, steps, chain, homes):
                if (key := (name, sources.tobytes())) not in seen:
                    seen.add(key)
                    component = component_index(name, scenarios.components)
                    pairs = zip(steps.tolist(), sources.tolist(), strict=True)
                    yield from ((step, component, source) for step, source in pairs if source >= 0)
