"""Many programs of one shape: one step of a model, for many paths or states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.program import Labels, LinearProgram

_BY_PROGRAM = ("cost", "lower", "upper", "coefficients", "row_lower", "row_upper", "owner")


@dataclass(frozen=True, eq=False)
class Batch:
    """Program b minimises cost[b]·x. Each array but `rows`, `columns` and `integer` is by program.

    Term k puts `coefficients[b, k]` in row `rows[k]` and column `columns[k]`. The first `given`
    columns are fixed, by their bounds. Each row (g, h) of `planes[owner[b]]` adds the constraint
    g·x[cut_columns] ≥ h.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Ints
    columns: Ints
    coefficients: Floats
    row_lower: Floats
    row_upper: Floats
    given: int
    cut_columns: Ints
    planes: Sequence[Floats]
    owner: Ints

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def width(self) -> int:
        return int(self.cost.shape[1])

    @property
    def height(self) -> int:
        return int(self.row_lower.shape[1])

    def taken(self, programs: Ints | Bools | slice) -> "Batch":
        return replace(self, **{name: getattr(self, name)[programs] for name in _BY_PROGRAM})

    def fixing(self, columns: Ints, values: Floats) -> "Batch":
        """Within their bounds: a value outside them leaves the program infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        inside = np.clip(values, lower[:, columns], upper[:, columns])
        values = np.where(np.abs(inside - values) <= 1e-7 * (1 + np.abs(values)), inside, values)
        lower[:, columns] = np.maximum(lower[:, columns], values)
        upper[:, columns] = np.minimum(upper[:, columns], values)
        return replace(self, lower=lower, upper=upper)

    def nearest(self, columns: Ints, targets: Floats, scales: Floats | float = 1.0) -> "Batch":
        """The least Σ |x[columns] − targets| / scales, whatever it costs.

        The targets come first, as given columns; then this batch's columns, then the deviations.
        Those of `columns` that are given here are set free.
        """
        count, size, width = len(self), len(columns), self.width
        lower, upper, freed = self.lower.copy(), self.upper.copy(), columns[columns < self.given]
        lower[:, freed], upper[:, freed] = -np.inf, np.inf
        zeros, each = np.zeros((count, size)), np.arange(size)
        links = [size + columns, each, size + width + each, 2 * size + width + each]
        signs = np.tile(np.repeat([1.0, -1.0, -1.0, 1.0], size), (count, 1))
        return replace(
            self,
            cost=np.hstack([zeros, np.zeros((count, width)), np.tile(zeros + 1 / scales, 2)]),
            lower=np.hstack([targets, lower, zeros, zeros]),
            upper=np.hstack([targets, upper, zeros + np.inf, zeros + np.inf]),
            integer=np.pad(self.integer, (size, 2 * size)),
            rows=np.append(self.rows, self.height + np.tile(each, 4)),
            columns=np.concatenate([size + self.columns, *links]),
            coefficients=np.hstack([self.coefficients, signs]),
            row_lower=np.hstack([self.row_lower, zeros]),
            row_upper=np.hstack([self.row_upper, zeros]),
            given=size + (0 if len(freed) else self.given),
            cut_columns=size + self.cut_columns,
        )

    def program(self, index: int) -> LinearProgram:
        """One of them, with its planes as the last rows."""
        planes = self.planes[self.owner[index]]
        count, size = len(planes), len(self.cut_columns)
        rows = np.append(self.rows, self.height + np.repeat(np.arange(count), size))
        columns = np.append(self.columns, np.tile(self.cut_columns, count))
        entries = np.append(self.coefficients[index], planes[:, :-1])
        matrix = sparse.csr_array((entries, (rows, columns)), (self.height + count, self.width))
        matrix.eliminate_zeros()
        return LinearProgram(
            self.cost[index],
            self.lower[index],
            self.upper[index],
            self.integer,
            matrix,
            np.append(self.row_lower[index], planes[:, -1]),
            np.append(self.row_upper[index], np.full(count, np.inf)),
            Labels().extended(self.width, "column"),
            Labels().extended(self.height + count, "row"),
        )

    def reduced_costs(self, answers: "Answers") -> Floats:
        """For a given column, that is the objective's derivative by its value."""
        terms = answers.duals[:, self.rows] * self.coefficients
        places = (np.arange(len(self))[:, None] * self.width + self.columns).ravel()
        sums = np.bincount(places, terms.ravel(), self.cost.size).reshape(self.cost.shape)
        reduced: Floats = self.cost - sums
        reduced[:, self.cut_columns] -= answers.pull
        return reduced


@dataclass(frozen=True, eq=False)
class Answers:
    """By program. `duals` are those of the rows, and `pull` is Σ dual × g over the planes."""

    feasible: Bools
    values: Floats
    duals: Floats
    pull: Floats

    @classmethod
    def blank(cls, batch: Batch) -> "Answers":
        sizes = batch.width, batch.height, len(batch.cut_columns)
        return cls(np.zeros(len(batch), dtype=bool), *(np.zeros((len(batch), n)) for n in sizes))

    def taken(self, programs: Ints) -> "Answers":
        return Answers(*(each[programs] for each in vars(self).values()))

    def put(self, programs: Ints, other: "Answers") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[programs] = values


def runs_of(owner: Ints) -> list[tuple[int, slice]]:
    """Each run of equal numbers."""
    edges = [0, *(np.flatnonzero(owner[1:] != owner[:-1]) + 1).tolist(), len(owner)]
    return [(int(owner[a]), slice(a, b)) for a, b in pairwise(edges) if a < b]


def distinct(rows: Floats) -> tuple[Ints, Ints]:
    """One of each group of equal rows, and each row's group."""
    order = np.lexsort(rows.T) if rows.size else np.arange(len(rows))
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    like = np.empty(len(rows), np.int64)
    like[order] = np.cumsum(is_new) - 1
    return order[is_new], like
