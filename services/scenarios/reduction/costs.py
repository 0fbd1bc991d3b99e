"""The costs |ξ^i − ξ^j|^r between the members of a cluster, stored or computed on demand."""

from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.scenarios.reduction.geometry import Points
from hedgetree.services.scenarios.reduction.screen import Screen, strips
from hedgetree.services.scenarios.reduction.specs import Metric, Norm

MOST_STORED = 6000
"""Past so many scenarios the matrix is stored only if it is no larger than they are."""
LEAST_SCREENED = 400
"""A smaller cluster, or one with fewer scenarios than numbers per path, is not worth a screen."""
MOST_CONFIRMED = 64
"""A screen that leaves more candidates for one choice is given up."""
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
        self._numbers = np.arange(len(block))

    def between(self, rows: Index, columns: Index) -> Floats:
        if self._norm != "2":
            from scipy.spatial.distance import cdist

            name = "cityblock" if self._norm == "1" else "chebyshev"
            return np.asarray(cdist(self._block[rows], self._block[columns], name))
        found = self._by_product(rows, columns)
        doubtful = NEAR * self._squares[rows][:, None]
        if found.min() <= doubtful.max():
            i, j = np.divmod(np.flatnonzero(found <= doubtful), found.shape[1])
            found[i, j] = 0
            first, second = self._numbers[rows][i], self._numbers[columns][j]
            others = np.flatnonzero(first != second)
            for part in strips(len(others), TILE_NUMBERS // self._block.shape[1] + 1):
                near = others[part]
                offsets = self._block[first[near]] - self._block[second[near]]
                found[i[near], j[near]] = np.einsum("ij,ij->i", offsets, offsets)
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
        self._points, self._metric = points, points.metric
        self._rows = members if len(members) < len(points) else slice(None)

    @cached_property
    def screen(self) -> Screen | None:
        """Whoever finds that it rules out too little sets it to None."""
        is_large = len(self.members) > max(LEAST_SCREENED, self._points.dimension)
        if is_large and self._metric.norm == "2" and self._metric.order in (1, 2):
            return Screen(self._points.block(self._rows), self.weights, self._metric.order)
        return None

    @cached_property
    def _source(self) -> Floats | Pairs:
        points, members = self._points, self.members
        if len(members) > max(MOST_STORED, points.dimension):
            return Pairs(points.block(self._rows), points.metric.norm)
        matrix = np.zeros((len(members), len(members)))
        join = np.maximum if points.metric.norm == "max" else np.add
        parts = strips(len(members), max(TILE_ROWS, min(points.dimension // 2, TALLEST_STRIP)))
        for block in points.blocks(self._rows):
            pairs = Pairs(block, points.metric.norm)
            for strip in parts:
                upper = matrix[strip, strip.start :]
                join(upper, pairs.between(strip, slice(strip.start, None)), out=upper)
        for strip in parts:
            as_costs(matrix[strip, strip.start :], points.metric)
            matrix[strip.stop :, strip] = matrix[strip, strip.stop :].T
        return matrix

    def between(self, rows: Ints, columns: Index = slice(None)) -> Floats:
        """A fresh (rows, columns) array."""
        if isinstance(self._source, Pairs):
            return as_costs(self._source.between(rows, columns), self._metric)
        if isinstance(columns, slice):
            return self._source[rows, columns]
        return self._source[rows[:, None], columns]

    def offers(self, candidate: int, present: Floats) -> Floats:
        """Each member's cost to the candidate. One above `present` may be given as infinite."""
        if self.screen:
            return self.screen.offers(candidate, present)
        return self.between(np.array([candidate])).ravel()

    def errors_alone(self, tie: float) -> Floats:
        """Σ_i p_i (cost of i to u) for each u. One that is not within `tie` of the least may be
        given as infinite."""
        unbounded = np.full(len(self.members), np.inf)
        if self.screen:
            least, errors = self.screen.least_errors(), unbounded.copy()
            for candidate in np.argsort(least)[:MOST_CONFIRMED].tolist():
                if least[candidate] > errors.min() * (1 + tie):
                    return errors
                errors[candidate] = self.weights @ self.offers(candidate, unbounded)
            self.screen = None
        return self.errors_with(np.arange(len(unbounded)), unbounded)

    def errors_with(self, candidates: Ints, present: Floats) -> Floats:
        """Σ_i p_i min(present_i, cost of i to u) for each candidate u."""
        size = len(self.members)
        stored = not isinstance(self._source, Pairs)
        height = TILE_NUMBERS // size + 1 if stored else min(len(candidates), TILE_ROWS)
        errors = np.zeros(len(candidates))
        for rows in strips(len(candidates), height):
            for columns in strips(size, size if stored else TILE_NUMBERS // height):
                tile = self.between(candidates[rows], columns)
                errors[rows] += np.minimum(tile, present[columns], out=tile) @ self.weights[columns]
        return errors


def as_costs(distances: Floats, metric: Metric) -> Floats:
    """Turn what `Pairs` gives into r-th powers of distances, in place."""
    exponent = metric.order / 2 if metric.norm == "2" else metric.order
    if exponent != 1:
        distances **= exponent
    return distances
