"""Removes the columns whose best value is plain whenever more cash is never worse, and the rows
that are mere bounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.assembly import Assembly
from hedgetree.services.optimization.program import LinearProgram


@dataclass(frozen=True, eq=False)
class Reduced:
    """A program in the `kept` columns y. Each node's cash is `fixed_cash + cash @ y`.

    The `substituted` columns are `shift + spread @ y`. Of the `full` program in y, only `rows` are
    left.
    """

    program: LinearProgram
    cash: sparse.csr_array
    fixed_cash: Floats
    kept: Ints
    substituted: Ints
    spread: sparse.csr_array
    shift: Floats
    full: LinearProgram
    rows: Ints

    def all_values(self, kept_values: Floats) -> Floats:
        values = np.empty(len(self.kept) + len(self.substituted))
        values[self.kept] = kept_values
        values[self.substituted] = self.shift + self.spread @ kept_values
        return values

    def all_duals(self, duals: Floats, reduced_costs: Floats) -> Floats:
        """A row that became a bound takes its column's reduced cost, if that bound holds it."""
        found = np.zeros(self.full.height)
        found[self.rows] = duals
        rows, columns, coefficients, lower, upper = _bounds_in_rows(self.full)
        cost, own = reduced_costs[columns], self.program
        holds = np.where(cost > 0, lower >= own.lower[columns], upper <= own.upper[columns])
        found[rows] = holds * cost / coefficients
        return found


def reduced(assembly: Assembly) -> Reduced:
    """Substitute each free column that earns in one direction, where a single row stops it.

    Moving such a column until that row binds breaks no other row, and lowers no node's cash. This
    turns the take of a flexible contract into a multiple of its volume.
    """
    program = assembly.program
    columns, rows, coefficients, sides = _stopped_columns(program, assembly.cash)
    kept = np.delete(np.arange(program.width), columns)
    spread = sparse.diags_array(-1 / coefficients, format="csr") @ program.matrix[rows][:, kept]
    shift, cash, fixed_cash = sides / coefficients, assembly.cash, assembly.fixed_cash
    if len(columns):
        values = np.zeros(program.width)
        values[columns] = shift
        smaller = program.restricted(kept, np.arange(program.height), values)
        matrix = smaller.matrix + program.matrix[:, columns] @ spread
        program = replace(smaller, matrix=matrix)
        cash, fixed_cash = cash[:, kept] + cash[:, columns] @ spread, fixed_cash + cash @ values
    bounded, rows = _with_fewer_rows(program, may_be_idle=len(columns) > 0)
    return Reduced(bounded, cash, fixed_cash, kept, columns, spread, shift, program, rows)


def _stopped_columns(
    program: LinearProgram, cash: sparse.csr_array
) -> tuple[Ints, Ints, Floats, Floats]:
    """The columns to substitute; for each its row, its coefficient there and the row's bound."""
    free = np.flatnonzero(np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer)
    earnings, entries = cash[:, free].tocoo(), program.matrix[:, free].tocoo()
    gains = np.bincount(earnings.col, earnings.data > 0, len(free)) > 0
    loses = np.bincount(earnings.col, earnings.data < 0, len(free)) > 0
    rising = (entries.data > 0) != loses[entries.col]
    side = np.where(rising, program.row_upper[entries.row], program.row_lower[entries.row])
    stops = np.isfinite(side)
    only_stop = np.bincount(entries.col, stops, len(free))[entries.col] == 1
    only_free = np.bincount(entries.row)[entries.row] == 1
    found = stops & only_stop & only_free & ~(gains & loses)[entries.col]
    return free[entries.col[found]], entries.row[found], entries.data[found], side[found]


def _bounds_in_rows(program: LinearProgram) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The rows with one column: that column, its coefficient, and the bounds that they set it."""
    matrix = program.matrix
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, coefficients = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = program.row_lower[rows] / coefficients, program.row_upper[rows] / coefficients
    return rows, columns, coefficients, np.minimum(*ends), np.maximum(*ends)


def _with_fewer_rows(program: LinearProgram, may_be_idle: bool) -> tuple[LinearProgram, Ints]:
    """Turn rows with one column into bounds, and drop those that always hold within them."""
    _, columns, _, low, high = _bounds_in_rows(program)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, columns, low)
    np.minimum.at(upper, columns, high)
    needed = np.diff(program.matrix.indptr) > 1
    if may_be_idle:
        positive, negative = program.matrix.maximum(0), program.matrix.minimum(0)
        least, most = positive @ lower + negative @ upper, positive @ upper + negative @ lower
        needed &= (least < program.row_lower - 1e-12) | (most > program.row_upper + 1e-12)
    rows = np.flatnonzero(needed)
    bounded = replace(program, lower=lower, upper=upper, matrix=program.matrix[rows])
    bounded = replace(bounded, row_lower=program.row_lower[rows], row_upper=program.row_upper[rows])
    return replace(bounded, rows=program.rows.taken(rows)), rows
