"""What every risk functional is: an evaluator, and the same number as a linear program."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RiskNodes:
    """Where wealth is measured: path i is at node `index[i, j]` at the risk time t_j.

    `index` is (paths, J). It points into a vector of wealth with one entry per node, so it counts
    from 0 without gaps. `probabilities` are those of the paths.
    """

    index: Ints
    probabilities: Floats

    @classmethod
    def fan(cls, probabilities: Floats, times: int) -> Self:
        """Paths that share no node: path i is at node i·J + j."""
        return cls(np.arange(len(probabilities) * times).reshape(-1, times), probabilities)

    @property
    def times(self) -> int:
        """J."""
        return int(self.index.shape[1])

    @cached_property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @cached_property
    def node_probabilities(self) -> Floats:
        return self._gathered(self.index, np.repeat(self.probabilities, self.times))

    @property
    def final_probabilities(self) -> Floats:
        """The vector whose product with wealth is E z_T."""
        return self._gathered(self.index[:, -1], self.probabilities)

    def _gathered(self, nodes: Ints, amounts: Floats) -> Floats:
        return np.bincount(nodes.ravel(), amounts, self.count).astype(np.float64)


@dataclass(frozen=True, eq=False)
class LinearForm:
    """ρ(z) = min { cost·y : row_lower ≤ matrix·y + wealth·z ≤ row_upper, lower ≤ y ≤ upper }.

    z holds the wealth at each risk node, and `matrix` and `wealth` are sparse. Every bound is an
    amount of money, so dividing the bounds by a unit states the same functional in that unit.
    `worth` is the size of ρ's slope in wealth, where ρ is not itself money.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    wealth: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    worth: float = 1.0


class Functional(ABC):
    """The paper's ρ(z_t1, …, z_tJ). Lower is better."""

    terminal_only: bool
    """Whether ρ looks at final wealth alone."""

    @abstractmethod
    def describe(self) -> str:
        """What is measured, in words."""

    @abstractmethod
    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        """ρ of `wealth`, (paths, J).

        Paths with the same number in a column of `nodes`, (paths, J), share a node at that risk
        time. Without `nodes` they share none.
        """

    @abstractmethod
    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        """The linear program whose optimal value is ρ."""


def picker(columns: Ints, width: int, factor: ArrayLike = 1.0) -> sparse.csr_array:
    """The matrix whose k-th row is `factor` times the entry `columns[k]` of a vector."""
    count = len(columns)
    values = np.broadcast_to(np.asarray(factor, dtype=np.float64), count).copy()
    return sparse.csr_array((values, columns.copy(), np.arange(count + 1)), shape=(count, width))


def loss_form(
    wealth: sparse.csr_array, floor: ArrayLike, owner: Ints, cost: Floats, least: float
) -> LinearForm:
    """min cost·y, where y ≥ `least` and each row k demands y[owner[k]] ≥ floor − wealth·z."""
    return LinearForm(
        cost=cost,
        lower=np.full(len(cost), least),
        upper=np.full(len(cost), np.inf),
        matrix=picker(owner, len(cost)),
        wealth=wealth,
        row_lower=np.zeros(len(owner)) + np.asarray(floor, dtype=np.float64),
        row_upper=np.full(len(owner), np.inf),
    )
