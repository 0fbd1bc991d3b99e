"""Solves a long, loosely coupled program in small regions, and solves it again for other costs.

A region is some rows and all their columns. Every other row enters it only as a price, its dual, so
the duals always prove a bound. If the region's solution leaves those rows met, and binding where
they have a price, the whole is optimal. Otherwise a wider region is solved around them.

A region is made of whole pieces. A piece is what the basis joins: basic columns, and the rows that
fix them. It ends where a ramp is slack and a store is full or empty.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.optimum import Basis, Tuning
from hedgetree.services.optimization.program import LinearProgram, excess
from hedgetree.services.optimization.solver import Solver

_SLAB_COLUMNS = 100_000
"""How many columns are copied out at a time, which bounds the memory."""
_BATCH_COLUMNS = 2000
"""How many columns HiGHS gets at a time: its iterations slow down in larger programs."""
_LARGEST_COST = 100.0
_TOLERANCE = 1e-9
_REACH = 6
"""How many rows a region reaches beyond what is broken. It triples with each round."""
# Each row costs about one iteration, which is less than presolve or scaling would spend on it.
_TUNING: Tuning = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_price_strategy": 1,
}


@dataclass(frozen=True, eq=False)
class Pieces:
    """An optimum of `program`, and the piece of each column and row.

    That is −1 for a column that rests at a bound, and for a row that the basis leaves slack.
    """

    program: LinearProgram
    values: Floats
    duals: Floats
    column_piece: NDArray[np.int32]
    row_piece: NDArray[np.int32]

    @cached_property
    def reduced_costs(self) -> Floats:
        return np.asarray(self.program.cost - self.duals @ self.program.matrix)

    def basis(self, columns: Ints, rows: Ints) -> Basis:
        return Basis(
            self.column_piece[columns] >= 0, self.row_piece[rows] < 0, self.values[columns]
        )

    def lower_bound(self) -> float:
        """What the duals prove, however they were found. It needs bounded columns."""
        program, reduced = self.program, self.reduced_costs
        sides = np.where(self.duals > 0, program.row_lower, program.row_upper)
        bounds = np.where(reduced > 0, program.lower, program.upper)
        binding, priced = self.duals != 0, reduced != 0
        return float(self.duals[binding] @ sides[binding] + reduced[priced] @ bounds[priced])


class PieceSolver:
    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._by_column = program.matrix.T.tocsr()

    def solve(self, cost: Floats, chunk: Ints, solver: Solver) -> Pieces:
        """Solve each `chunk` of columns without the rows between chunks, then mend the seams."""
        program = replace(self._program, cost=cost)
        zeros = np.zeros(program.width), np.zeros(program.height)
        state = Pieces(program, *zeros, *(np.full(len(each), -1, np.int32) for each in zeros))
        inner = _within(program.matrix, chunk.astype(np.int32))
        slab = (np.cumsum(np.bincount(chunk)) // _SLAB_COLUMNS)[chunk]
        for number in np.flatnonzero(np.bincount(slab)):
            columns = np.flatnonzero(slab == number)
            rows = self.rows_of(columns)
            self._solve_region(state, columns, rows[inner[rows]], solver, warm=False)
        broken = _broken(state, np.flatnonzero(~inner))
        return self._mended(state, program.matrix[broken].indices, solver)

    def repriced(self, known: Pieces, cost: Floats, factor: Floats, solver: Solver) -> Pieces:
        """The optimum for a cost that is, for most columns, `factor` times the known one.

        Where the factor is the same all around, the duals grow by it and the solution stays.
        """
        program = replace(self._program, cost=cost)
        duals = known.duals * factor[program.matrix.indices[program.matrix.indptr[:-1]]]
        pieces = known.column_piece.copy(), known.row_piece.copy()
        state = Pieces(program, known.values.copy(), duals, *pieces)
        reduced = state.reduced_costs
        gain = reduced * (state.values - np.where(reduced > 0, program.lower, program.upper))
        stale = np.flatnonzero(gain > 1e-7 * np.abs(cost).sum() / max(len(cost), 1))
        return self._mended(replace(state), stale, solver) if len(stale) else state

    def rows_of(self, columns: Ints) -> Ints:
        found = np.zeros(self._program.height, dtype=bool)
        found[self._by_column[columns].indices] = True
        return np.flatnonzero(found)

    def whole_pieces(self, state: Pieces, columns: Ints) -> Bools:
        """`columns`, and the basic columns of every piece that has a row of theirs."""
        taken = np.zeros(self._program.height + 1, dtype=bool)
        taken[state.row_piece[self.rows_of(columns)]] = True
        taken[-1] = False
        found = taken[state.column_piece]
        found[columns] = True
        return found

    def _mended(self, state: Pieces, columns: Ints, solver: Solver) -> Pieces:
        reach = _REACH
        while len(columns):
            inside = self._around(state, columns, reach)
            columns = np.flatnonzero(inside)
            rows = self.rows_of(columns)
            matrix = self._program.matrix[rows]
            own = _within(matrix, inside.view(np.int8))
            self._solve_region(state, columns, rows[own], solver, warm=True)
            columns = self._program.matrix[_broken(state, rows[~own])].indices
            reach *= 3
        return state

    def _around(self, state: Pieces, columns: Ints, reach: int) -> Bools:
        """Which columns lie within `reach` rows of `columns`, or in a row of their pieces."""
        matrix, near = self._program.matrix, np.zeros(self._program.width, dtype=bool)
        near[columns] = True
        for _ in range(reach):
            columns = matrix[np.unique(self._by_column[columns].indices)].indices
            columns = np.unique(columns[~near[columns]])
            near[columns] = True
            if not len(columns):
                break
        taken = np.zeros(self._program.height + 1, dtype=bool)
        pieces = state.column_piece[near]
        while len(pieces := pieces[(pieces >= 0) & ~taken[pieces]]):
            taken[pieces] = True
            columns = matrix[np.flatnonzero(taken[state.row_piece])].indices
            near[columns] = True
            pieces = state.column_piece[columns]
        return near

    def _solve_region(
        self, state: Pieces, columns: Ints, rows: Ints, solver: Solver, warm: bool
    ) -> None:
        """Update `state` with the optimum of some columns, and of rows that hold no others."""
        region = state.program.within(columns, rows)
        state.duals[rows] = 0.0
        cost = region.cost - self._by_column[columns] @ state.duals if warm else region.cost
        group, row_group = _components(region.matrix)
        largest = np.zeros(region.width)
        np.maximum.at(largest, group, np.abs(cost))
        scale = np.where(largest > 0, largest / _LARGEST_COST, 1.0)
        batch = np.cumsum(np.bincount(group)) // _BATCH_COLUMNS
        order, row_order = (np.argsort(batch[each], kind="stable") for each in (group, row_group))
        region = replace(region, cost=cost / scale[group]).within(order, row_order)
        columns, rows, row_group = columns[order], rows[row_order], row_group[row_order]
        start = state.basis(columns, rows) if warm else None
        found = _solve_batches(region, batch[group[order]], batch[row_group], start, solver)
        values, duals, basic, slack = found
        wrong_side = np.isinf(np.where(duals > 0, region.row_lower, region.row_upper))
        duals[wrong_side | (np.abs(duals) < _TOLERANCE)] = 0.0
        state.values[columns], state.duals[rows] = values, duals * scale[row_group]
        state.column_piece[columns], state.row_piece[rows] = _pieces(region, basic, slack, rows)


def _broken(state: Pieces, rows: Ints) -> Ints:
    """Which of `rows` are violated, or have a price but do not bind."""
    program, duals = state.program, state.duals[rows]
    lower, upper = program.row_lower[rows], program.row_upper[rows]
    sides = np.where(duals < 0, upper, lower), np.where(duals > 0, lower, upper)
    return rows[excess(program.matrix[rows] @ state.values, *sides) > _TOLERANCE]


def _solve_batches(
    program: LinearProgram, batch: Ints, row_batch: Ints, start: Basis | None, solver: Solver
) -> list[NDArray[Any]]:
    """Values, duals, basic columns and slack rows of a program that falls into sorted batches."""
    batches = np.append(np.flatnonzero(np.bincount(batch)), batch.max() + 1)
    across, down = (
        [slice(*ends) for ends in pairwise(np.searchsorted(each, batches).tolist())]
        for each in (batch, row_batch)
    )

    def solve(columns: slice, rows: slice) -> tuple[Floats, Floats, Bools, Bools]:
        own = start and Basis(start.basic[columns], start.slack[rows], start.values[columns])
        optimum = solver.solve(program.block(columns, rows), _TUNING, own)
        assert optimum.duals is not None
        assert optimum.basis is not None
        return optimum.values, optimum.duals, optimum.basis.basic, optimum.basis.slack

    return [np.concatenate(each) for each in zip(*map(solve, across, down), strict=True)]


def _pieces(region: LinearProgram, basic: Bools, slack: Bools, rows: Ints) -> tuple[Ints, Ints]:
    """The piece of each column and row. It is named after one of its `rows`."""
    tight, columns = np.flatnonzero(~slack), np.flatnonzero(basic)
    piece, row_piece = _components(region.matrix[tight][:, columns])
    name = np.full(len(columns) + 1, -1)
    name[row_piece] = rows[tight]
    by_column, by_row = np.full(region.width, -1), np.full(region.height, -1)
    by_column[columns], by_row[tight] = name[piece], name[row_piece]
    return by_column, by_row


def _components(matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    """A number for each column and each row, shared by those that are joined. No row is empty."""
    width, heads = matrix.shape[1], matrix.indices[matrix.indptr[:-1]]
    first = np.repeat(heads, np.diff(matrix.indptr))
    link = first != matrix.indices
    ends = first[link], matrix.indices[link]
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(width, width))
    number = np.asarray(connected_components(graph, directed=False)[1], np.int64)
    return number, number[heads]


def _within(matrix: sparse.csr_array, label: NDArray[np.integer]) -> Bools:
    """Which rows hold columns of one label only."""
    labels, starts = label[matrix.indices], matrix.indptr[:-1]
    return np.asarray(np.minimum.reduceat(labels, starts) == np.maximum.reduceat(labels, starts))
