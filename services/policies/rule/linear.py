"""What every policy that is fitted on many paths has in common: its wealth on each path is linear
in a few numbers (a linear decision rule). Money is in `UNIT`s.

Fees enter at their expected size, which is the same on every path. That keeps the program small;
the policy that it gives is then settled exactly.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import FittedPolicy

UNIT = 1000.0
DECIMALS = 8
Fitted = TypeVar("Fitted", bound=FittedPolicy)


@dataclass(frozen=True, eq=False)
class LinearWealth:
    """Wealth on each path at some steps, in terms of a `PolicyProgram`'s first columns.

    It is `constant` (paths, steps), plus the numbers' `gains` (paths, steps, numbers) and the
    volumes' `contracts` (contracts, paths, steps), both in EUR, less the one of the charges that
    has been `paid` by each step.
    """

    constant: Floats
    gains: NDArray[np.float32]
    contracts: Floats
    paid: Ints

    def at(self, values: Floats) -> Floats:
        """(paths, steps), for the given columns."""
        numbers, volumes, charges = np.split(
            values, np.cumsum([self.gains.shape[2], len(self.contracts)])
        )
        earned = self.gains @ numbers.astype(np.float32) + np.tensordot(volumes, self.contracts, 1)
        return np.asarray(self.constant + earned / UNIT - charges[self.paid])

    def rows(self, weights: sparse.csr_array) -> sparse.csr_array:
        """The columns' share in some weighted sums of wealth; node i·J + j is path i at step j."""
        nodes = np.unique(weights.indices)
        path, time = np.divmod(nodes, len(self.paid))
        weights = weights[:, nodes]
        paid = sparse.eye_array(self.paid.max() + 1, format="csr")[self.paid[time]]
        dense = [weights @ self.gains[path, time], weights @ self.contracts[:, path, time].T]
        return sparse.hstack([sparse.csr_array(np.hstack(dense) / UNIT), -weights @ paid], "csr")


class PolicyProgram(ABC, Generic[Fitted]):
    """The linear program behind a policy, less its risk functional.

    The first columns are the policy's `numbers`, the contracts' `volumes`, and the `charges` paid
    by each of some times. `wealth` is at the risk times, and `cash`, where there is a floor, the
    lowest from each mark to the next.
    """

    program: LinearProgram
    wealth: LinearWealth
    cash: LinearWealth | None = None
    has_pilot = False

    def __init__(
        self, training: Training, lower: Floats, upper: Floats, times: int, luck: Floats
    ) -> None:
        """`lower` and `upper` bound the numbers. `luck` is what the hedge of each contract has
        gained on average."""
        self.luck = luck
        self.training, self._ranges = training, training.market.exchange.portfolio.volume_ranges
        self.numbers = slice(0, len(lower))
        self.volumes = slice(len(lower), len(lower) + len(self._ranges))
        self.charges = slice(self.volumes.stop, self.volumes.stop + times)
        program = LinearProgram.empty().with_columns("rule", len(lower), lower, upper)
        ranges = np.reshape(list(self._ranges.values()), (-1, 2)).T
        program = program.with_columns("volume", len(self._ranges), *ranges)
        self.program = program.with_columns("charges", times)

    @abstractmethod
    def start(self) -> LinearProgram:
        """A program for the columns at which the search starts."""

    @abstractmethod
    def policy(self, values: Floats) -> Fitted:
        """The policy that these columns state."""

    def departure_costs(self, prices: Floats, tie_break: float) -> Floats:
        """A cost on the columns for leaving the start. `prices` are those of a unit of each
        number, and what is added beyond a small move, (2, numbers)."""
        cost = np.zeros(self.program.width)
        cost[self.departures] = prices.ravel() + tie_break
        return cost

    def pilot(self) -> LinearProgram:
        """The program without the moves that need evidence. If it `has_pilot`, evidence is weighed
        at that optimum, and else at the start."""
        return self.program

    def fix_volumes(self, volumes: Volumes) -> None:
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.volumes] = upper[self.volumes] = list(volumes.values())
        self.program = replace(self.program, lower=lower, upper=upper)

    def refine(self, values: Floats) -> bool:
        """Add rows to `program` if it understates the charges at these columns, and say so."""
        return False

    def expected_loss(self) -> Floats:
        """−E z_T as a cost. Futures gain nothing on average, whatever the sample's luck."""
        training, cost = self.training, np.zeros(self.program.width)
        earned = np.average(training.wealth[:, :, -1], 1, training.chances)[1:]
        cost[self.volumes] = -(earned + self.luck) / UNIT
        cost[self.charges.stop - 1] = 1.0
        return cost

    def _add_departures(self, rows: sparse.csr_array, start: Floats, small: Floats) -> None:
        """`departures` measure how far each number's row lies from its start, and then by how much
        this is more than a `small` move."""
        size, first = self.numbers.stop, self.program.width
        self.departures = slice(first, first + 2 * size)
        program = self.program.with_columns("departure", size, 0.0)
        program = above(program, first, placed(rows, 0, program.width), start)
        program = program.with_columns("large departure", size, 0.0)
        beyond = placed(np.hstack([np.eye(size), -np.eye(size)]), first, program.width)
        self.program = program.with_rows("large departure", beyond, upper=small)

    def chosen_volumes(self, values: Floats) -> Volumes:
        chosen = zip(self._ranges.items(), np.round(values[self.volumes], DECIMALS), strict=True)
        return {name: float(np.clip(volume, *bounds)) + 0.0 for (name, bounds), volume in chosen}


def above(
    program: LinearProgram, first: int, rows: sparse.csr_array, centre: Floats | float
) -> LinearProgram:
    """Keep the columns from `first` on at or above |rows·x − centre|."""
    own = placed(sparse.eye_array(rows.shape[0], format="csr"), first, program.width)
    both = sparse.vstack([own - rows, own + rows], "csr")
    side = np.broadcast_to(centre, rows.shape[0])
    return program.with_rows("magnitude", both, np.concatenate([-side, side]))
