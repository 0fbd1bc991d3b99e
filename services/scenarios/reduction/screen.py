"""Costs in single precision, which rule most candidates out in a fraction of the time.

Every rounding error is allowed for in one direction, so a screened cost never exceeds the true
one. What the screen leaves is then computed directly, and the choice is the exact one.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.arrays import Floats, Ints

Singles = NDArray[np.float32]

ROUNDING = 2.0**-24
UNDERFLOW = 1e-30
MOST_STORED = 10_000
LEAST_STORED_DIMENSION = 48
"""With fewer numbers per path, a cost is computed about as fast as it is fetched."""
STRIP_ROWS, STRIP_COLUMNS = 200, 600
TILE_ROWS, STORED_TILE_ROWS = 128, 20
TILE_NUMBERS = 2**16
LONGEST_SUM = 5000
"""A sum in single precision loses a digit for each tenfold in its terms."""


class Screen:
    """Bounds for the rows of `block`, under the 2-norm and an `order` of 1 or 2.

    Inside, rows are sorted along the direction in which they spread most. Two rows are at least
    as far apart as their places on that line, so a candidate can only improve on a run of rows.
    """

    def __init__(self, block: Floats, weights: Floats, order: float) -> None:
        self._block, self._order = block, order
        size, dimension = block.shape
        centre, length = block.mean(axis=0), 2 * max(block.max(), -block.min()) or 1.0
        places = block @ _main_direction((block[:: size // 200 + 1] - centre) / length)
        self._sorted = np.argsort(places)
        self._rank, self._places = np.argsort(self._sorted), places[self._sorted]
        self._margin = ROUNDING * dimension * length

        # |x|² − 2 x·y + |y|² as one product, whose error is below `_share` of |x|² + |y|².
        self._right = np.ones((size, dimension + 2), np.float32)
        points, self._share = self._right[:, :dimension], 4 * (dimension + 8) * ROUNDING
        for rows in strips(size, STRIP_ROWS):
            points[rows] = (block[self._sorted[rows]] - centre) / length
        self._right[:, -1] = np.einsum("ij,ij->i", points, points) * (1 - self._share) - UNDERFLOW
        self._unit, self._mass = length**order, weights.max()
        self._weights = (weights[self._sorted] / self._mass).astype(np.float32)
        # NumPy compares with an array of zeros much faster than with one zero.
        self._zeros = np.zeros(max(TILE_NUMBERS, STRIP_ROWS * STRIP_COLUMNS), np.float32)
        is_stored = size <= MOST_STORED and dimension >= LEAST_STORED_DIMENSION
        self._matrix = self._all_costs() if is_stored else None
        self._present: Floats = np.empty(0)
        self._offered: dict[int, Floats] = {}

    def least_errors(self) -> Floats:
        """Lower bounds of Σ_i p_i (cost of i to u) for every u."""
        size = len(self._weights)
        errors = np.zeros(size)
        if self._matrix is not None:
            errors += self._matrix @ self._weights
        else:
            for rows in strips(size, TILE_ROWS):
                left = self._left(rows)
                for columns in strips(size, TILE_NUMBERS // TILE_ROWS):
                    errors[rows] += self._costs(left, self._right[columns]) @ self._weights[columns]
        errors = errors * (1 - 2 * (size + 8) * ROUNDING) - UNDERFLOW
        return np.asarray(errors[self._rank] * self._unit * self._mass)

    def most_gains(self, candidates: Ints, present: Floats) -> Floats:
        """Upper bounds of Σ_i p_i max(present_i − cost of i to u, 0) for each candidate u."""
        self._hold(present)
        order = np.argsort(self._rank[candidates])
        ranks, gains = self._rank[candidates[order]], np.zeros(len(candidates))
        for rows in strips(len(ranks), TILE_ROWS if self._matrix is None else STORED_TILE_ROWS):
            for columns, tile in self._excesses(ranks[rows]):
                np.minimum(tile, self._zeros[: tile.size].reshape(tile.shape), out=tile)
                gains[rows] -= tile @ (self._weights[columns] + np.float32(UNDERFLOW))
        gains[order] = gains * (1 + 2 * (LONGEST_SUM + 8) * ROUNDING) + UNDERFLOW
        return np.asarray(gains * self._unit * self._mass)

    def offers(self, candidate: int, present: Floats) -> Floats:
        """Each row's true cost to the candidate, or infinity where that exceeds `present`."""
        self._hold(present)
        if candidate not in self._offered:
            costs = self._offered[candidate] = np.full(len(present), np.inf)
            for columns, tile in self._excesses(self._rank[[candidate]]):
                near = self._sorted[columns][tile[0] <= 0]
                for part in strips(len(near), TILE_NUMBERS // 2 // self._block.shape[1] + 1):
                    offsets = self._block[near[part]]
                    offsets -= self._block[candidate]
                    costs[near[part]] = np.einsum("ij,ij->i", offsets, offsets) ** (self._order / 2)
        return self._offered[candidate]

    def _hold(self, present: Floats) -> None:
        """Note the costs to beat, rounded up, and where on the line each row can be beaten."""
        if np.array_equal(present, self._present):
            return
        self._present, self._offered = present, {}
        ceilings = present[self._sorted] * (1 + self._share)
        # Coordinates differ by at most 1, so a ceiling above the dimension is as good as infinite.
        self._ceilings = np.minimum(
            ceilings / self._unit + UNDERFLOW, 8 * self._block.shape[1]
        ).astype(np.float32)
        reach = ceilings ** (1 / self._order) + self._margin
        self._lowest, self._highest = self._places - reach, self._places + reach
        self._upwards = np.maximum.accumulate(self._highest)
        self._downwards = np.minimum.accumulate(self._lowest[::-1])[::-1].copy()

    def _excesses(self, ranks: Ints) -> Iterator[tuple[Ints | slice, Singles]]:
        """Costs less the costs to beat, for the rows within reach, in tiles that fit the cache."""
        low, high = self._places[ranks[0]], self._places[ranks[-1]]
        start, end = self._upwards.searchsorted(low), self._downwards.searchsorted(high, "right")
        width = min(TILE_NUMBERS // len(ranks), LONGEST_SUM)
        if self._matrix is not None:
            for first in range(start, end, width):
                run = slice(first, min(first + width, end))
                tile = self._matrix[ranks, run]
                yield run, np.subtract(tile, self._ceilings[run], out=tile)
            return
        is_near = (self._highest[start:end] >= low) & (self._lowest[start:end] <= high)
        near, left = start + np.flatnonzero(is_near), self._left(ranks)
        for columns in (near[part] for part in strips(len(near), width)):
            right = self._right.take(columns, axis=0)
            if self._order == 2:  # the product subtracts on its way
                right[:, -1] -= self._ceilings[columns]
                yield columns, self._costs(left, right)
            else:
                yield columns, self._costs(left, right) - self._ceilings[columns]

    def _left(self, rows: Ints | slice) -> Singles:
        right = self._right[rows]
        return np.hstack([-2 * right[:, :-2], right[:, :-3:-1]])

    def _costs(self, left: Singles, right: Singles) -> Singles:
        costs = left @ right.T
        if self._order == 1:
            np.maximum(costs, self._zeros[: costs.size].reshape(costs.shape), out=costs)
            np.sqrt(costs, out=costs)
        return costs

    def _all_costs(self) -> Singles:
        size = len(self._weights)
        matrix = np.empty((size, size), np.float32)
        for rows in strips(size, STRIP_ROWS):
            left = self._left(rows)
            for start in range(rows.start, size, STRIP_COLUMNS):
                columns = slice(start, start + STRIP_COLUMNS)
                tile = self._costs(left, self._right[columns])
                matrix[columns, rows] = tile.T
                matrix[rows, columns] = tile
        return matrix


def _main_direction(centred: Floats) -> Floats:
    """Roughly the first principal axis, or 0. Any direction up to length 1 gives true bounds."""
    direction: Floats = centred[np.argmax(np.abs(centred).sum(axis=1))]
    for _ in range(4):
        direction = (centred @ direction) @ centred
        direction /= max(float(np.linalg.norm(direction)), UNDERFLOW)
    return direction


def strips(size: int, height: int) -> list[slice]:
    return [slice(start, start + height) for start in range(0, size, height)]
