"""A linear program as arrays, grown block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats, Ints

_LARGE = 1e4
"""Beyond this size of a row's own terms, its violation counts in proportion."""


class Label(NamedTuple):
    """`name` identifies a row or a column, as `chp.ramp[318]`; `text()` is for messages."""

    name: str
    text: Callable[[], str]


Labeller = Callable[[int], Label]


@dataclass(frozen=True, eq=False)
class Labels:
    """Labels made on demand: each block is a count and a function of the position within it."""

    blocks: tuple[tuple[int, Labeller], ...] = ()

    def __getitem__(self, position: int) -> Label:
        for count, label in self.blocks:
            if position < count:
                return label(position)
            position -= count
        raise IndexError(position)

    def names(self) -> list[str]:
        return [label(k).name for count, label in self.blocks for k in range(count)]

    def extended(self, count: int, label: str | Labeller) -> "Labels":
        def numbered(position: int) -> Label:
            return Label(f"{label}[{position}]", lambda: f"{label}[{position}]")

        return Labels((*self.blocks, (count, numbered if isinstance(label, str) else label)))

    def taken(self, positions: Ints | slice) -> "Labels":
        kept = range(positions.start, positions.stop) if isinstance(positions, slice) else positions
        return Labels(((len(kept), lambda k: self[int(kept[k])]),))


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise offset + cost·x, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper.

    Start from `LinearProgram.empty()`. Every method returns a new program.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    columns: Labels
    rows: Labels
    offset: float = 0.0

    @staticmethod
    def empty() -> "LinearProgram":
        none, matrix = np.zeros(0), sparse.csr_array((0, 0))
        return LinearProgram(none, none, none, none > 0, matrix, none, none, Labels(), Labels())

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def with_columns(
        self,
        label: str | Labeller,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> "LinearProgram":
        """Append `count` columns. A single number stands for all of them."""
        return replace(
            self,
            cost=_appended(self.cost, cost, count),
            lower=_appended(self.lower, lower, count),
            upper=_appended(self.upper, upper, count),
            integer=np.append(self.integer, np.broadcast_to(integer, count)),
            matrix=placed(self.matrix, 0, self.width + count),
            columns=self.columns.extended(count, label),
        )

    def with_rows(
        self,
        label: str | Labeller,
        matrix: sparse.csr_array | Floats,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> "LinearProgram":
        """Append rows. A `matrix` that is narrower than the program covers its first columns."""
        count = matrix.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, placed(matrix, 0, self.width)], "csr"),
            row_lower=_appended(self.row_lower, lower, count),
            row_upper=_appended(self.row_upper, upper, count),
            rows=self.rows.extended(count, label),
        )

    def beside(self, other: "LinearProgram") -> "LinearProgram":
        """Both programs in one, with no column in common."""
        wide = self.with_columns(
            other.columns.__getitem__,
            other.width,
            other.lower,
            other.upper,
            other.cost,
            other.integer,
        )
        rows = placed(other.matrix, self.width, wide.width)
        both = wide.with_rows(other.rows.__getitem__, rows, other.row_lower, other.row_upper)
        return replace(both, offset=self.offset + other.offset)

    def restricted(self, columns: Ints, rows: Ints, values: Floats) -> "LinearProgram":
        """Some columns and rows, with every other column held at its entry in `values`."""
        held = values.copy()
        held[columns] = 0.0
        matrix = self.matrix[rows]
        given = matrix @ held
        part = self._part(columns, rows, matrix[:, columns])
        sides = {"row_lower": part.row_lower - given, "row_upper": part.row_upper - given}
        return replace(part, offset=self.offset + float(self.cost @ held), **sides)

    def within(self, columns: Ints, rows: Ints) -> "LinearProgram":
        """Some columns, and some rows that hold no others, in any order."""
        place = np.empty(self.width, np.int32)
        place[columns] = np.arange(len(columns))
        taken = self.matrix[rows]
        entries = taken.data, place[taken.indices], taken.indptr
        return self._part(columns, rows, sparse.csr_array(entries, (len(rows), len(columns))))

    def block(self, columns: slice, rows: slice) -> "LinearProgram":
        """A run of columns, and a run of rows that hold no others."""
        first, last = self.matrix.indptr[[rows.start, rows.stop]]
        starts = self.matrix.indptr[rows.start : rows.stop + 1] - first
        entries = self.matrix.data[first:last], self.matrix.indices[first:last] - columns.start
        shape = rows.stop - rows.start, columns.stop - columns.start
        return self._part(columns, rows, sparse.csr_array((*entries, starts), shape))

    def _part(
        self, columns: Ints | slice, rows: Ints | slice, matrix: sparse.csr_array
    ) -> "LinearProgram":
        return LinearProgram(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=matrix,
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            columns=self.columns.taken(columns),
            rows=self.rows.taken(rows),
        )

    def worst_violation(self, values: Floats) -> tuple[float, str]:
        """By how much `values` break a row, a bound or integrality at most, and where.

        Each counts on its own scale, so a large number elsewhere excuses nothing.
        """
        sizes = np.abs(values)
        fractions = np.abs(values - np.round(values)) * self.integer
        columns = excess(values, self.lower, self.upper) / np.maximum(sizes / _LARGE, 1.0)
        rows = excess(self.matrix @ values, self.row_lower, self.row_upper)
        broken = np.flatnonzero(rows > 0)
        rows[broken] /= np.maximum(abs(self.matrix[broken]) @ sizes / _LARGE, 1.0)
        return max(
            _largest(columns, self.columns),
            _largest(fractions, self.columns),
            _largest(rows, self.rows),
            key=lambda found: found[0],
        )


def excess(amounts: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each amount lies outside its bounds; negative inside."""
    return np.maximum(lower - amounts, amounts - upper)


def _largest(amounts: Floats, labels: Labels) -> tuple[float, str]:
    """NaN counts as infinite."""
    if amounts.max(initial=0.0) == 0:
        return 0.0, ""
    worst = int(amounts.argmax())
    return np.inf if np.isnan(amounts[worst]) else float(amounts[worst]), labels[worst].text()


def placed(matrix: sparse.csr_array | Floats, first: int, width: int) -> sparse.csr_array:
    """`matrix` as the columns from `first` on of a matrix that is `width` wide."""
    rows = sparse.csr_array(matrix)
    indices = rows.indices + first if first else rows.indices
    return sparse.csr_array((rows.data, indices, rows.indptr), shape=(rows.shape[0], width))


def _appended(old: Floats, new: ArrayLike, count: int) -> Floats:
    return np.append(old, np.broadcast_to(np.asarray(new, dtype=np.float64), count))
