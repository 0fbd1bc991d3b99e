"""A compiled model written out over its tree: one sparse matrix, and each node's cash."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.compiled import Part
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.program import Label, Labeller, Labels, LinearProgram

_NONE = np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False)
class Assembly:
    """The constraints of some parts, with no objective yet.

    Columns run part by part, and within a part node by node. The cash of each node is
    `fixed_cash + cash @ x`.
    """

    parts: tuple[Part, ...]
    program: LinearProgram
    cash: sparse.csr_array
    fixed_cash: Floats
    kept_rows: tuple[Ints | range, ...] = ()
    """Which of each part's nodes × constraints are rows, where `assemble` made it."""

    @property
    def column_nodes(self) -> Ints:
        nodes = [np.repeat(part.nodes, len(part.variables)) for part in self.parts]
        return np.concatenate([np.zeros(0, np.int64), *nodes])

    def money_unit(self, usual: float = 1.0) -> float:
        """`usual`, or the largest cash coefficient if a solver might take even that for 0."""
        largest = float(np.abs(self.cash.data).max(initial=0.0))
        return largest if 0 < largest < 1e-3 * usual else usual

    def beside(self, other: "Assembly") -> "Assembly":
        return Assembly(
            self.parts + other.parts,
            self.program.beside(other.program),
            sparse.hstack([self.cash, other.cash], "csr"),
            self.fixed_cash + other.fixed_cash,
        )

    def by_part(self, values: Floats) -> dict[str, Floats]:
        """Each part's share of a number per column, as a view of shape (nodes, variables)."""
        first = _first_columns(self.parts)
        return {
            part.name: values[first[k] : first[k + 1]].reshape(len(part.nodes), len(part.variables))
            for k, part in enumerate(self.parts)
        }

    def decision_columns(self) -> dict[str, tuple[Ints, Ints]]:
        """The nodes and the columns of each decision."""
        names = public_names({part.name: (part.variables, part.nodes) for part in self.parts})
        found: dict[str, list[tuple[Ints, Ints]]] = {}
        for part, first in zip(self.parts, _first_columns(self.parts), strict=False):
            starts = first + len(part.variables) * np.arange(len(part.nodes))
            for k, name in enumerate(part.variables):
                found.setdefault(names[part.name, name], []).append((part.nodes, starts + k))
        return {name: by_node(uses) for name, uses in found.items()}

    def constraint_rows(self) -> dict[tuple[str, str], tuple[Ints, Ints]]:
        """The nodes and the rows of each constraint, by part and name."""
        found, first = {}, 0
        for part, kept in zip(self.parts, self.kept_rows, strict=True):
            instance, which = np.divmod(np.asarray(kept, np.int64), max(len(part.constraints), 1))
            order = np.argsort(which, kind="stable")
            ends = np.searchsorted(which[order], np.arange(1, len(part.constraints)))
            for name, rows in zip(part.constraints, np.split(order, ends), strict=False):
                found[part.name, name] = part.nodes[instance[rows]], first + rows
            first += len(kept)
        return found

    def decisions(self, values: Floats) -> dict[str, NodeValues]:
        return {
            name: NodeValues(nodes, values[columns])
            for name, (nodes, columns) in self.decision_columns().items()
        }

    def values(self, decisions: Mapping[str, NodeValues]) -> Floats:
        """The columns that `decisions` state."""
        values = np.empty(self.program.width)
        for name, (nodes, columns) in self.decision_columns().items():
            values[columns] = values_at(decisions.get(name), nodes)
        return values


def public_names(parts: Mapping[str, tuple[Sequence[str], Ints]]) -> dict[tuple[str, str], str]:
    """By part and name, from each part's names and nodes.

    Variables of one name are one decision, as a stock is over stages. If two of them meet at a
    node, each is named `part.variable`. Constraints and expressions are named alike.
    """
    users: dict[str, list[str]] = {}
    for part, (names, _) in parts.items():
        for name in names:
            users.setdefault(name, []).append(part)
    found: dict[tuple[str, str], str] = {}
    for name, own in users.items():
        meet = (
            len(own) > 1
            and np.bincount(np.concatenate([parts[p][1] for p in own])).max(initial=0) > 1
        )
        found |= {(part, name): f"{part}.{name}" if meet else name for part in own}
    return found


def by_node(pieces: Sequence[tuple[Ints, NDArray[Any]]]) -> tuple[Ints, NDArray[Any]]:
    """Nodes and their values, joined in order of node."""
    nodes, values = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(nodes, kind="stable")
    return nodes[order], values[order]


def values_at(given: NodeValues | None, nodes: Ints) -> Floats:
    """The values at these nodes; all NaN if one is missing, or if one elsewhere is not 0."""
    if given is not None and np.array_equal(given.nodes, nodes):
        return given.values
    if given is not None:
        inside = np.isin(given.nodes, nodes)
        if np.array_equal(given.nodes[inside], nodes) and not given.values[~inside].any():
            return given.values[inside]
    return np.full(len(nodes), np.nan)


def assemble(parts: Sequence[Part], lineage: Lineage) -> Assembly:
    if repeated := [name for name, n in Counter(part.name for part in parts).items() if n > 1]:
        raise InputError(f"two parts are named {repeated[0]!r}: rename one")
    first = _first_columns(parts)
    homes = {part.name: (part, start) for part, start in zip(parts, first, strict=False)}
    tree, width, none = lineage.tree, first[-1], np.zeros(0)
    matrices, sides, rows, columns = [sparse.csr_array((0, width))], [(none, none)], [], []
    earnings, fixed_cash = [(none, _NONE, _NONE)], np.zeros(tree.size)
    kept_rows = []
    for part in parts:
        index, initial = _column_index(part, homes, lineage)
        matrix, lower, upper, kept = _constraints(part, index, initial, width)
        matrices.append(matrix)
        sides.append((lower, upper))
        kept_rows.append(kept)
        rows.append((len(lower), _labeller(part, part.constraints, tree, kept)))
        count = len(part.nodes) * len(part.variables)
        columns.append((count, _labeller(part, part.variables, tree, range(count))))
        amounts = part.cash.expanded()
        terms, absent = amounts[:, :-1], index < 0
        fixed_cash[part.nodes] += amounts[:, -1]
        if len(early := np.unique(np.flatnonzero(absent) // max(absent.shape[1], 1))):
            fixed_cash[part.nodes[early]] += (terms[early] * absent[early]) @ np.nan_to_num(initial)
        used = ~absent & (terms != 0)
        nodes = np.broadcast_to(part.nodes.astype(np.int32)[:, None], used.shape)
        earnings.append((terms[used], nodes[used], index[used]))
    amounts, nodes, places = map(np.concatenate, zip(*earnings, strict=True))
    cash = sparse.csr_array((amounts, (nodes, places)), shape=(tree.size, width))
    cash.eliminate_zeros()
    program = LinearProgram(
        cost=np.zeros(width),
        lower=np.concatenate([none, *(part.lower.expanded().ravel() for part in parts)]),
        upper=np.concatenate([none, *(part.upper.expanded().ravel() for part in parts)]),
        integer=np.concatenate([none > 0, *(np.tile(p.integer, len(p.nodes)) for p in parts)]),
        matrix=sparse.vstack(matrices, "csr"),
        row_lower=np.concatenate([lower for lower, _ in sides]),
        row_upper=np.concatenate([upper for _, upper in sides]),
        columns=Labels(tuple(columns)),
        rows=Labels(tuple(rows)),
    )
    return Assembly(tuple(parts), program, cash, fixed_cash, tuple(kept_rows))


def _first_columns(parts: Sequence[Part]) -> list[int]:
    return [0, *np.cumsum([len(p.nodes) * len(p.variables) for p in parts], dtype=int).tolist()]


def _column_index(
    part: Part, homes: Mapping[str, tuple[Part, int]], lineage: Lineage
) -> tuple[NDArray[np.int32], Floats]:
    """Each of a part's columns in the whole program at each node, −1 where it reads as initial."""
    count, own = len(part.nodes), len(part.variables)
    index = np.empty((count, own + len(part.references)), np.int32)
    index[:, :own] = homes[part.name][1] + np.arange(count * own).reshape(count, own)
    instances = {
        (name, lag): lineage.instances(homes[name][0].nodes, part.nodes, lag)
        for name, lag in {(reference.part, reference.lag) for reference in part.references}
    }
    for k, (name, variable, lag, initial) in enumerate(part.references):
        (home, first), found = homes[name], instances[name, lag]
        if lag == 0 and np.isnan(initial) and (found < 0).any():
            raise InputError(
                f"{part.name} uses {name}.{home.variables[variable]} at "
                f"{lineage.tree.describe(part.nodes[np.argmin(found)])}, before it is decided: "
                f"let {name} start no later than {part.name}"
            )
        index[:, own + k] = np.where(found < 0, -1, first + found * len(home.variables) + variable)
    return index, np.array([0.0] * own + [reference.initial for reference in part.references])


def _constraints(
    part: Part, index: NDArray[np.int32], initial: Floats, width: int
) -> tuple[sparse.csr_array, Floats, Floats, Ints | range]:
    """The part's rows and their bounds, and which of all nodes × constraints they are."""
    count, each = len(part.nodes), len(part.constraints)
    order = np.argsort(part.term_rows, kind="stable")
    term_rows, term_columns = part.term_rows[order], part.term_columns[order]
    coefficients = part.coefficients.expanded().take(order, axis=1)
    columns = index.take(term_columns, axis=1)
    lower, upper = (side.expanded().ravel() for side in (part.row_lower, part.row_upper))
    instance, term = np.divmod(np.flatnonzero(columns < 0), max(len(order), 1))
    known = coefficients[instance, term] * initial[term_columns[term]]
    for side in (lower, upper):
        np.subtract.at(side, each * instance + term_rows[term], known)
    coefficients[instance, term], columns[instance, term] = 0.0, 0
    starts = np.zeros(count * each + 1, np.int32)
    np.cumsum(np.tile(np.bincount(term_rows, minlength=each), count), out=starts[1:])
    matrix = sparse.csr_array((coefficients.ravel(), columns.ravel(), starts), (len(lower), width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    kept = np.flatnonzero(~np.isnan(lower))
    if len(kept) == len(lower):
        return matrix, lower, upper, range(len(kept))
    return matrix[kept], lower[kept], upper[kept], kept


def _labeller(
    part: Part, names: tuple[str, ...], tree: ScenarioTree, kept: Ints | range
) -> Labeller:
    def label(position: int) -> Label:
        instance, k = divmod(int(kept[position]), len(names))
        name, node = f"{part.name}.{names[k]}", int(part.nodes[instance])
        return Label(f"{name}[{tree.numbers[node]}]", lambda: f"{name} at {tree.describe(node)}")

    return label
