"""Solves a long, loosely coupled program in small pieces, and solves it again for other costs.

A piece is a set of columns that rows with a nonzero dual join. If every piece is optimal by
itself and no row is violated, the optimality conditions of the whole program hold.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.optimum import Tuning
from hedgetree.services.optimization.program import LinearProgram, excess
from hedgetree.services.optimization.solver import Solver

_SLAB_COLUMNS = 100_000
"""How many columns are copied out at a time, which bounds the memory."""
_BATCH_COLUMNS = 2000
"""How many columns HiGHS gets at a time: its iterations slow down in larger programs."""
_LARGEST_COST = 100.0
_TOLERANCE = 1e-9
# Each row costs about one iteration, which is less than presolve or scaling would spend on it.
_TUNING: Tuning = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


@dataclass(frozen=True, eq=False)
class Pieces:
    """An optimum of `program`. `piece` names each column's piece by one of its columns."""

    program: LinearProgram
    values: Floats
    duals: Floats
    piece: Ints

    @property
    def reduced_costs(self) -> Floats:
        return np.asarray(self.program.cost - self.duals @ self.program.matrix)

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
        self._by_column = program.matrix.astype(bool).T.tocsr()

    def solve(self, cost: Floats, chunk: Ints, solver: Solver) -> Pieces:
        """Solve each `chunk` of columns without the rows between chunks, then mend the seams."""
        program = replace(self._program, cost=cost)
        zeros = np.zeros(program.width), np.zeros(program.height)
        state = Pieces(program, *zeros, np.arange(program.width))
        inner = _within(program.matrix, chunk.astype(np.int32))
        slab = (np.cumsum(np.bincount(chunk)) // _SLAB_COLUMNS)[chunk]
        for number in np.flatnonzero(np.bincount(slab)):
            columns = np.flatnonzero(slab == number)
            rows = self.rows_of(columns)
            _solve_region(state, columns, rows[inner[rows]], solver)
        seams, reach = np.flatnonzero(~inner), 4
        while len(columns := self._around(state, _violated(state, seams), reach)):
            rows = self.rows_of(columns)
            leaving = self._leaving(rows, columns)
            _solve_region(state, columns, rows[~leaving], solver)
            seams, reach = rows[leaving], 2 * reach
        return state

    def repriced(self, known: Pieces, cost: Floats, solver: Solver) -> Pieces:
        """The optimum for another cost.

        A piece whose cost is a multiple of the known one keeps its solution. The others are solved
        again with their neighbours held, and grow while a row to a neighbour binds.
        """
        factor, stale = _common_factors(known.program.cost, cost, known.piece)
        matrix = self._program.matrix
        binding = np.flatnonzero(known.duals)
        duals = known.duals.copy()
        duals[binding] *= factor[matrix.indices[matrix.indptr[binding]]]
        program = replace(self._program, cost=cost)
        state = Pieces(program, known.values.copy(), duals, known.piece.copy())
        columns, reach = stale, 2
        while len(columns):
            rows = self.rows_of(columns)
            _solve_region(state, columns, rows, solver)
            binding = rows[self._leaving(rows, columns) & (state.duals[rows] != 0)]
            columns, reach = self._around(state, binding, reach), 2 * reach
        return state

    def rows_of(self, columns: Ints) -> Ints:
        found = np.zeros(self._program.height, dtype=bool)
        found[self._by_column[columns].indices] = True
        return np.flatnonzero(found)

    def _leaving(self, rows: Ints, columns: Ints) -> Bools:
        """Which of `rows` also hold other columns."""
        inside = np.zeros(self._program.width, np.int8)
        inside[columns] = 1
        return ~_within(self._program.matrix[rows], inside)

    def _around(self, state: Pieces, rows: Ints, reach: int) -> Ints:
        """The columns of every piece within `reach` rows of `rows`."""
        if not len(rows):
            return rows
        near = np.zeros(self._program.width, dtype=bool)
        for _ in range(1 + reach):
            columns = self._program.matrix[rows].indices
            columns = np.unique(columns[~near[columns]])
            near[columns] = True
            rows = self._by_column[columns].indices
        touched = np.zeros(self._program.width, dtype=bool)
        touched[state.piece[near]] = True
        return np.flatnonzero(touched[state.piece])


def _violated(state: Pieces, rows: Ints) -> Ints:
    program = state.program
    activity = program.matrix[rows] @ state.values
    return rows[excess(activity, program.row_lower[rows], program.row_upper[rows]) > _TOLERANCE]


def _solve_region(state: Pieces, columns: Ints, rows: Ints, solver: Solver) -> None:
    """Update `state` with the optimum of some columns and rows, the other columns held."""
    region = state.program.restricted(columns, rows, state.values)
    group = _components(region.matrix)
    largest = np.zeros(region.width)
    np.maximum.at(largest, group, np.abs(region.cost))
    scale = np.where(largest > 0, largest / _LARGEST_COST, 1.0)
    batch = (np.cumsum(np.bincount(group)) // _BATCH_COLUMNS)[group]
    first_column = region.matrix.indices[region.matrix.indptr[:-1]]
    scaled = replace(region, cost=region.cost / scale[group])
    values, duals = _solve_batches(scaled, batch, batch[first_column], solver)
    wrong_side = np.isinf(np.where(duals > 0, region.row_lower, region.row_upper))
    duals[wrong_side | (np.abs(duals) < _TOLERANCE)] = 0.0
    state.values[columns] = values
    state.duals[rows] = duals * scale[group[first_column]]
    piece = _components(region.matrix[np.flatnonzero(duals)])
    name = np.empty(region.width, np.int64)
    name[piece] = columns
    state.piece[columns] = name[piece]


def _solve_batches(
    program: LinearProgram, column_batch: Ints, row_batch: Ints, solver: Solver
) -> tuple[Floats, Floats]:
    """The values and duals of a program whose batches have no row in common."""
    columns, rows = np.argsort(column_batch, kind="stable"), np.argsort(row_batch, kind="stable")
    batches = np.append(np.flatnonzero(np.bincount(column_batch)), column_batch.max() + 1)
    column_ends = np.searchsorted(column_batch[columns], batches).tolist()
    row_ends = np.searchsorted(row_batch[rows], batches).tolist()
    values, duals = np.zeros(program.width), np.zeros(program.height)
    ordered = program.restricted(columns, rows, values)
    for across, down in zip(pairwise(column_ends), pairwise(row_ends), strict=True):
        optimum = solver.solve(ordered.block(slice(*across), slice(*down)), _TUNING)
        values[columns[slice(*across)]] = optimum.values
        duals[rows[slice(*down)]] = optimum.duals
    return values, duals


def _components(matrix: sparse.csr_array) -> Ints:
    """A number for each column, shared by the columns that rows join."""
    width = matrix.shape[1]
    first = np.repeat(matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr))
    link = first != matrix.indices
    ends = first[link], matrix.indices[link]
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(width, width))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def _within(matrix: sparse.csr_array, label: NDArray[np.integer]) -> Bools:
    """Which rows hold columns of one label only."""
    labels, starts = label[matrix.indices], matrix.indptr[:-1]
    return np.asarray(np.minimum.reduceat(labels, starts) == np.maximum.reduceat(labels, starts))


def _common_factors(old: Floats, new: Floats, piece: Ints) -> tuple[Floats, Ints]:
    """The multiple that takes each column's piece from `old` to `new`, and where there is none."""
    fit, norm = np.bincount(piece, old * new)[piece], np.bincount(piece, old * old)[piece]
    factor = np.maximum(fit, 0.0) / np.where(norm > 0, norm, 1.0)
    misfit = np.abs(new - factor * old) > _TOLERANCE * np.sqrt(norm)
    return factor, np.flatnonzero(np.bincount(piece, misfit)[piece])
