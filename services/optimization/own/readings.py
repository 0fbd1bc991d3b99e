"""An own model's named expressions and duals, by node, and the check of stored ones."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.solution import Departure, NodeValues, Reading
from hedgetree.services.optimization.assembly import Assembly, assemble, by_node, public_names
from hedgetree.services.optimization.compiled import EXPRESSIONS, CompiledModel, Part
from hedgetree.services.optimization.lineage import Lineage

Readings = Mapping[Reading, NodeValues]


def constraint_names(parts: tuple[Part, ...]) -> dict[tuple[str, str], str]:
    return public_names({part.name: (part.constraints, part.nodes) for part in parts})


def constraints(assembly: Assembly, first: int = 0) -> dict[str, tuple[Ints, Ints]]:
    """The nodes and rows of each constraint, by its public name, from the `first` part on."""
    names, found = constraint_names(assembly.parts[first:]), dict[str, list[tuple[Ints, Ints]]]()
    for key, rows in assembly.constraint_rows().items():
        if key in names:
            found.setdefault(names[key].replace(EXPRESSIONS, ""), []).append(rows)
    return {name: by_node(pieces) for name, pieces in found.items()}


def expressions(
    model: CompiledModel, lineage: Lineage, values: Floats
) -> dict[Reading, NodeValues]:
    """From the values of the model's columns."""
    if not model.expressions:
        return {}
    assembly, found = assemble(model.parts + model.expressions, lineage), {}
    amounts = assembly.program.matrix @ values - assembly.program.row_lower + 0.0
    for name, (nodes, rows) in constraints(assembly, len(model.parts)).items():
        kept = np.isfinite(amounts[rows])
        found[Reading("expression", name)] = NodeValues(nodes[kept], amounts[rows[kept]])
    return found


def spread(given: NodeValues | None, size: int) -> Floats:
    """Over all nodes, with NaN where there is no value."""
    values = np.full(size, np.nan)
    if given is not None:
        values[given.nodes] = given.values
    return values


def departures(
    stated: Readings, found: Readings, lineage: Lineage, kind: str
) -> Iterator[Departure]:
    """Each reading of a kind, at the node where it differs most."""
    tree = lineage.tree
    for reading in (each for each in {**stated, **found} if each.kind == kind):
        said, own = (spread(each.get(reading), tree.size) for each in (stated, found))
        apart = np.where(np.isnan(said) != np.isnan(own), np.inf, np.nan_to_num(np.abs(said - own)))
        if apart[node := int(apart.argmax())] > 1e-6 * max(1.0, np.abs(np.nan_to_num(own)).max()):
            pair = (None if np.isnan(each[node]) else float(each[node]) for each in (said, own))
            yield Departure(f"the {reading.heading} at {tree.describe(node)}", *pair)


def unsupported(
    assembly: Assembly, lineage: Lineage, values: Floats, stated: Readings
) -> Iterator[str]:
    """Where stored duals do not make the decisions optimal.

    Duals are often not unique, so solving again could not confirm them. On a lattice each node
    stands alone, and marginal values take the place of all that comes later.
    """
    program, tree = assembly.program, lineage.tree
    weights = spread(stated.get(Reading("cash_weight")), tree.size) * lineage.probability
    is_lattice = Reading("state") in stated
    if not (is_lattice or Reading("cash_weight") in stated):
        return
    duals, row_nodes = np.zeros(program.height), np.zeros(program.height, np.int64)
    for name, (nodes, rows) in constraints(assembly).items():
        duals[rows] = spread(stated.get(Reading("dual", name)), tree.size)[nodes]
        row_nodes[rows] = nodes
    matrix, cash, later = program.matrix, assembly.cash, np.zeros(program.width)
    if is_lattice:
        weights, homes = np.ones(tree.size), assembly.column_nodes
        matrix, cash = _within(matrix, row_nodes, homes), _within(cash, np.arange(tree.size), homes)
        for name, (nodes, columns) in assembly.decision_columns().items():
            worth = spread(stated.get(Reading("marginal_value", name)), tree.size)
            later[columns] = np.nan_to_num(worth[nodes])
    prices = duals * weights[row_nodes]
    gains = weights @ cash + later - prices @ matrix
    sizes = np.abs(weights) @ abs(cash) + np.abs(later) + np.abs(prices) @ abs(matrix)
    usual = np.abs(cash.data).max(initial=0.0) * weights.max()
    columns = _movable(gains, 1e-4 * sizes + 1e-6 * usual, values, program.lower, program.upper)
    levels = program.matrix @ values
    rows = _movable(prices, 1e-6 * usual, levels, program.row_lower, program.row_upper)
    for row in rows[:1]:
        yield f"{program.rows[row].text()} has the dual {duals[row]:.6g}, but does not bind so"
    for column in columns[:1]:
        what = "duals and marginal values" if is_lattice else "duals"
        yield f"the {what} do not support the decision {program.columns[column].text()}"


def _within(matrix: sparse.csr_array, row_nodes: Ints, column_nodes: Ints) -> sparse.csr_array:
    entries = matrix.tocoo()
    entries.data = entries.data * (row_nodes[entries.row] == column_nodes[entries.col])
    entries.eliminate_zeros()
    return entries.tocsr()


def _movable(gains: Floats, noise: Floats, levels: Floats, lower: Floats, upper: Floats) -> Ints:
    """Those that would gain by moving, and have room to."""
    room = np.where(gains > 0, upper - levels, levels - lower)
    return np.flatnonzero((np.abs(gains) > noise) & (room > 1e-5 * (1 + np.abs(levels))))
