"""A multistage model as plain data. It can be stored, and solved with no model code run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.formulas import Datum, Formula

Steps = slice | list[int]
"""Where a part stands, whatever the horizon."""


@dataclass(frozen=True, eq=False)
class Table:
    """k numbers at each of a part's n nodes.

    Entry e is `constant[e]` at every node, except that entry `varying[r]` is `values[r]`, (r, n).
    That follows from the data by `formulas[r]`, where those are known.
    """

    constant: Floats
    varying: Ints
    values: Floats
    formulas: tuple[Formula | None, ...] = ()

    @staticmethod
    def of(entries: Sequence[float | Floats], count: int) -> "Table":
        """From one number, or one array over the `count` nodes, for each entry."""
        varying = [k for k, entry in enumerate(entries) if np.ndim(entry)]
        constant = [0.0 if np.ndim(entry) else entry for entry in entries]
        values = np.array([entries[k] for k in varying], np.float64).reshape(len(varying), count)
        return Table(np.array(constant, np.float64), np.array(varying, np.int64), values)

    @staticmethod
    def of_data(data: Sequence[Datum], count: int) -> "Table":
        table = Table.of([each.value for each in data], count)
        return replace(table, formulas=tuple(data[k].formula for k in table.varying))

    def expanded(self) -> Floats:
        """(n, k)."""
        full = np.tile(self.constant, (self.values.shape[1], 1))
        full[:, self.varying] = self.values.T
        return full


class Reference(NamedTuple):
    """A variable of the part named `part`, at one of its instances on the path to a node.

    With `lag` 0 that is the latest instance at or before the node; with lag k, the k-th latest
    before the node. Where there is none, the variable reads as `initial`. If that is NaN, a
    constraint that uses the reference is left out there, and its term in the cash is 0.
    """

    part: str
    variable: int
    lag: int = 0
    initial: float = np.nan


TABLES = ("lower", "upper", "row_lower", "row_upper", "coefficients", "cash")
EXPRESSIONS = " (expressions)"
"""How the name of the part that holds another's named expressions ends."""


@dataclass(frozen=True, eq=False)
class Part:
    """The same variables and constraints at each of `nodes`, ascending positions in the tree.

    Its columns are its variables, then its references. Term k puts `coefficients`' entry k in
    constraint `term_rows[k]` and column `term_columns[k]`. `cash` has an entry for each column,
    then one for the constant; income is positive.
    """

    name: str
    nodes: Ints
    variables: tuple[str, ...]
    integer: Bools
    lower: Table
    upper: Table
    references: tuple[Reference, ...]
    constraints: tuple[str, ...]
    row_lower: Table
    row_upper: Table
    term_rows: Ints
    term_columns: Ints
    coefficients: Table
    cash: Table
    steps: Steps | None = None

    def at(self, kept: Bools | Ints) -> "Part":
        """The part at some of its instances only."""
        tables: dict[str, Any] = {name: getattr(self, name) for name in TABLES}
        tables = {name: replace(old, values=old.values[:, kept]) for name, old in tables.items()}
        return replace(self, nodes=self.nodes[kept], **tables)


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """A node's cash is the sum over the parts there. The solver counts wealth in `unit`s.

    `expressions` are parts without variables. Each row is a named expression, whose value is its
    terms less its `row_lower`. A model `is_portable` if its formulas give it on any data.
    """

    parts: tuple[Part, ...]
    unit: float = 1.0
    expressions: tuple[Part, ...] = ()
    is_portable: bool = False


def nodes_of(part: str, steps: Steps, tree: ScenarioTree) -> Ints:
    chosen = np.zeros(tree.steps, dtype=bool)
    try:
        chosen[steps] = True
    except IndexError:
        stated = steps[0] if isinstance(steps, list) and len(steps) == 1 else steps
        raise InputError(
            f"the part {part} is to stand at the steps {stated}, but the data have the steps 0 "
            f"to {tree.steps - 1}: change the steps, or use a tree or scenarios that have them"
        ) from None
    return np.flatnonzero(chosen[tree.step])
