"""The costs |ξ^i − ξ^j|^r between the members of a cluster, stored or computed on demand."""

from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.scenarios.reduction.geometry import Points
from hedgetree.services.scenarios.reduction.specs import Metric, Norm

MOST_STORED = 6000
"""Past so many scenarios the matrix is stored only if it is no larger than they are."""
TILE_ROWS = 128
TALLEST_STRIP = 1024
TILE_NUMBERS = 2**16
NEAR = 1e-5
"""A squared distance under this share of a squared length has lost digits, and is recomputed."""

Index = Ints | slice


class Pairs:
    """Distances between the rows of one block; squared, for the 2-norm."""

    def __init__(self, block: Floats, norm: Norm) -> None:
        self._block = block
        self._norm = norm
        self._squares = np.einsum("ij,ij->i", block, block)

    def between(self, rows: Index, columns: Index) -> Floats:
        if self._norm != "2":
            from scipy.spatial.distance import cdist

            name = "cityblock" if self._norm == "1" else "chebyshev"
            return np.asarray(cdist(self._block[rows], self._block[columns], name))
        found = self._by_product(rows, columns)
        doubtful = NEAR * self._squares[rows][:, None]
        if found.min() <= doubtful.max():
            first, second = self._block[rows], self._block[columns]
            near = np.flatnonzero(found <= doubtful)
            for part in _strips(len(near), TILE_NUMBERS // first.shape[1] + 1):
                i, j = np.divmod(near[part], len(second))
                offsets = first[i] - second[j]
                found[i, j] = np.einsum("ij,ij->i", offsets, offsets)
        return found

    def _by_product(self, rows: Index, columns: Index) -> Floats:
        """|x|² − 2 x·y + |y|². For short rows the additions would cost more than the product."""
        if self._block.shape[1] < TILE_ROWS:
            left, right = self._factors
            return left[rows] @ right[columns].T
        found = self._block[rows] @ self._block[columns].T
        found *= -2
        found += self._squares[rows][:, None]
        found += self._squares[columns]
        return found

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        ones = np.ones(len(self._block))
        return (
            np.column_stack([self._squares, -2 * self._block, ones]),
            np.column_stack([ones, self._block, self._squares]),
        )


class Costs:
    """One cluster. Rows and columns count within `members`, which ascend."""

    def __init__(self, points: Points, members: Ints) -> None:
        self.members = members
        self.weights = points.weights[members]
        self._metric = points.metric
        blocks = points.blocks(members if len(members) < len(points) else slice(None))
        self._source: Floats | Pairs
        if len(members) > max(MOST_STORED, points.dimension):
            self._source = Pairs(np.hstack(list(blocks)), points.metric.norm)
            return
        self._source = matrix = np.zeros((len(members), len(members)))
        join = np.maximum if points.metric.norm == "max" else np.add
        strips = _strips(len(members), max(TILE_ROWS, min(points.dimension // 2, TALLEST_STRIP)))
        for block in blocks:
            pairs = Pairs(block, points.metric.norm)
            for strip in strips:
                upper = matrix[strip, strip.start :]
                join(upper, pairs.between(strip, slice(strip.start, None)), out=upper)
        for strip in strips:
            as_costs(matrix[strip, strip.start :], points.metric)
            matrix[strip.stop :, strip] = matrix[strip, strip.stop :].T

    def between(self, rows: Ints, columns: Index = slice(None)) -> Floats:
        """A fresh (rows, columns) array."""
        if isinstance(self._source, Pairs):
            return as_costs(self._source.between(rows, columns), self._metric)
        if isinstance(columns, slice):
            return self._source[rows, columns]
        return self._source[rows[:, None], columns]

    def errors_with(self, candidates: Ints, present: Floats) -> Floats:
        """Σ_i p_i min(present_i, cost of i to u) for each candidate u."""
        size = len(self.members)
        stored = not isinstance(self._source, Pairs)
        height = TILE_NUMBERS // size + 1 if stored else min(len(candidates), TILE_ROWS)
        errors = np.zeros(len(candidates))
        for rows in _strips(len(candidates), height):
            for columns in _strips(size, size if stored else TILE_NUMBERS // height):
                tile = self.between(candidates[rows], columns)
                errors[rows] += np.minimum(tile, present[columns], out=tile) @ self.weights[columns]
        return errors


def as_costs(distances: Floats, metric: Metric) -> Floats:
    """Turn what `Pairs` gives into r-th powers of distances, in place."""
    exponent = metric.order / 2 if metric.norm == "2" else metric.order
    if exponent != 1:
        distances **= exponent
    return distances


def _strips(size: int, height: int) -> list[slice]:
    return [slice(start, start + height) for start in range(0, size, height)]
