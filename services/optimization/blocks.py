"""Models as small Pyomo blocks: each part is written once, and stands at many nodes.

    model = Model(tree)
    lake = model.part("lake")
    lake.level = pyo.Var(bounds=(0, 100))
    lake.release = pyo.Var(bounds=(0, 20))
    before = lake.previous(lake.level, initial=50)
    lake.balance = pyo.Constraint(expr=lake.level <= before + lake.data("inflow") - lake.release)
    lake.cash = pyo.Expression(expr=lake.data("price") * lake.release)
    compiled = model.compile()

A variable or datum of another part means that of its latest instance on the path, at or before
the node. A part's `cash` is its income at the node.
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Component, ConcreteModel, Param, Reals, Var
from pyomo.core.expr.relational_expr import RelationalExpression

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.compiled import CompiledModel, Part, Steps, nodes_of
from hedgetree.services.optimization.compiler import compile_expressions, compile_parts
from hedgetree.services.optimization.formulas import DATUM, Datum, Formula
from hedgetree.services.optimization.lineage import Lineage

Tie = Callable[[str], None]
_UNKNOWN = Datum.number(np.nan)


class Earlier(NamedTuple):
    """What a variable made by `Block.previous` stands for."""

    variable: Any
    lag: int
    initial: float


class Block(ConcreteModel):  # type: ignore[misc]
    """One part of a model, at `tree_nodes`. Make it with `Model.part`."""

    def __init__(self, name: str, lineage: Lineage, nodes: Ints, steps: Steps, tie: Tie) -> None:
        super().__init__(name=name)
        self._part_name = name
        self._lineage = lineage
        self._nodes = nodes
        self._steps = steps
        self._tie = tie
        self._node_data: dict[int, Datum] = {}
        self._earlier: dict[int, Earlier] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        """Allow `part.price = part.data("price")`, which Pyomo refuses as a second name."""
        if name.startswith("_") or self.component(name) is not None:
            super().__setattr__(name, value)
        elif isinstance(value, RelationalExpression):
            raise InputError(
                f"{self._part_name}.{name} is a bare comparison, which would bind nothing: write "
                "pyo.Constraint(expr=...)"
            )
        elif isinstance(value, Component) and value.parent_block() is not None:
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)

    @property
    def tree_nodes(self) -> Ints:
        return self._nodes

    def data(self, source: str | ArrayLike, *, by_step: bool = False) -> Any:
        """A number that differs from node to node, for use in bounds, constraints and cash.

        `source` names a component of the tree, or is an array over the part's nodes or over all
        nodes; with `by_step`, over all steps.
        """
        tree, nodes = self._lineage.tree, self._nodes
        if not (by_step or isinstance(source, str)):
            self._tie("an array by node")
        values = tree.component(source) if isinstance(source, str) else np.asarray(source, float)
        lengths = [tree.steps] if by_step else sorted({len(nodes), tree.size})
        if values.ndim != 1 or len(values) not in lengths:
            raise InputError(
                f"data for the part {self._part_name} has the shape {values.shape}: give "
                f"{' or '.join(map(str, lengths))} numbers, one for each "
                f"{'step' if by_step else 'of its nodes or of all nodes'}"
            )
        formula: Formula | None = None
        if by_step and isinstance(source, str):
            self._tie("a component by step")
        if by_step:
            values, formula = values[tree.step[nodes]], ("steps", values.copy())
        elif isinstance(source, str):
            formula = ("component", source)
        return self._parameter(
            Datum(values if len(values) == len(nodes) else values[nodes], formula)
        )

    def _parameter(self, datum: Datum) -> Any:
        parameter = Param(mutable=True, within=Reals)
        self.add_component(f"{DATUM}{len(self._node_data)}", parameter)
        self._node_data[id(parameter)] = datum
        return parameter

    def previous(self, item: Any, initial: Any = None, lag: int = 1) -> Any:
        """A variable or datum at its part's latest instance before the node, or `lag`-th latest.

        Where the path has no such instance it is `initial`. Without `initial`, a datum then is its
        value here, and a constraint that uses an earlier variable is left out. An indexed variable
        gives a dict by index, and its `initial` may be one too.
        """
        if lag < 1:
            raise InputError(f"previous() in the part {self._part_name} needs a lag of 1 or more")
        if isinstance(item, Var) and item.is_indexed():
            starts = initial if isinstance(initial, Mapping) else dict.fromkeys(item, initial)
            return {index: self.previous(item[index], starts[index], lag) for index in item}
        if getattr(initial, "is_parameter_type", bool)():
            initial = initial()
        if not (initial is None or isinstance(initial, Real)):
            raise InputError(f"previous() in the part {self._part_name} needs a number as initial")
        if id(item) in getattr(_home(item), "_node_data", ()):
            here = self.datum_of(item) if initial is None else Datum.number(initial)
            return self._parameter(self.datum_of(item, lag, here))
        if not (isinstance(_home(item), Block) and item.is_variable_type()):
            raise InputError(
                f"previous() in the part {self._part_name} got {item}: give it a variable of a "
                "part, or what data() returned"
            )
        stand_in = Var()
        self.add_component(f"earlier_{len(self._earlier)}", stand_in)
        start = np.nan if initial is None else float(initial)
        self._earlier[id(stand_in)] = Earlier(item, lag, start)
        return stand_in

    def datum_of(self, item: Any, lag: int = 0, absent: Datum = _UNKNOWN) -> Datum:
        """A parameter or a fixed variable at this part's nodes."""
        home = _home(item)
        datum: Datum | None = getattr(home, "_node_data", {}).get(id(item))
        if datum is None:
            return Datum.number(np.nan if (value := item()) is None else value)
        if home is self and lag == 0:
            return datum
        found = self._lineage.instances(home.tree_nodes, self._nodes, lag)
        values = np.where(found < 0, absent.value, np.append(datum.value, np.nan)[found])
        if datum.formula is None:
            return Datum(values, None)
        return Datum(values, ("earlier", home._part_name, lag, datum.formula, absent.formula))

    def stated_steps(self) -> Steps:
        return self._steps

    def stands_for(self, variable: Any) -> Earlier | None:
        return self._earlier.get(id(variable))


def _home(item: Any) -> Any:
    return item.model() if hasattr(item, "model") else None


class _WatchedTree:
    """The tree as an own model sees it. All but its horizon is data."""

    def __init__(self, tree: ScenarioTree, tie: Tie) -> None:
        self._tree, self._tie = tree, tie

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._tree, name)
        if name not in ("steps", "times", "timezone", "components") and not name.startswith("_"):
            self._tie(f"model.tree.{name}")
        return found


class Model:
    """The parts of a model on `tree`. The solver counts wealth in `unit`s of money.

    `tie` is told of whatever ties the model to the nodes of this tree.
    """

    def __init__(
        self, tree: ScenarioTree | Lineage, unit: float = 1.0, tie: Tie | None = None
    ) -> None:
        self._lineage = tree if isinstance(tree, Lineage) else Lineage(tree)
        self.tree = self._lineage.tree
        if tie:
            self.tree = cast(ScenarioTree, _WatchedTree(self.tree, tie))
        self.unit = unit
        self._tie: Tie = tie or (lambda what: None)
        self._blocks: dict[str, Block] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(value, "is_expression_type") and not isinstance(value, Block):
            raise InputError(
                f"model.{name} would play no part, because the model holds only parts: put it on "
                f"one, as in part = model.part(NAME); part.{name} = ..."
            )
        super().__setattr__(name, value)

    def part(self, name: str, steps: int | slice | Iterable[int] | None = None) -> Block:
        """A new part at every node of `steps`, by default of all. Step −1 is the last."""
        if name in self._blocks:
            raise InputError(f"two parts are named {name!r}: rename one")
        stated: Steps = slice(None) if steps is None else steps if isinstance(steps, slice) else []
        if steps is not None and not isinstance(steps, slice):
            listed = np.array(list(steps) if isinstance(steps, Iterable) else [steps])
            stated = (np.flatnonzero(listed) if listed.dtype == bool else listed).tolist()
        nodes = nodes_of(name, stated, self._lineage.tree)
        self._blocks[name] = Block(name, self._lineage, nodes, stated, self._tie)
        return self._blocks[name]

    def compile(self) -> CompiledModel:
        return CompiledModel(compile_parts(self._blocks, self._lineage.tree), self.unit)

    def named_expressions(self) -> tuple[Part, ...]:
        return compile_expressions(self._blocks, self._lineage.tree)
