"""One product under a rule: its three numbers, and what each gains.

A product's position at a reset is  final + lead·remaining + slope·move.  `remaining` falls from 1
at the root to 0 at the last reset before delivery, and `move` is the product's signal less today's,
cut off where few scenarios lie beyond. Corridors that change on the way add a fixed `bend`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgetree.services.assets.base import Term
from hedgetree.services.assets.exchange import Listing
from hedgetree.services.domain.arrays import Floats, Ints

TERMS = 3
FINAL, LEAD, SLOPE = range(TERMS)
MOVE_QUANTILES = (0.02, 0.98)


@dataclass(frozen=True, eq=False)
class Resets:
    """One product's resets: their `steps`, its `prices` at every mark, (marks, paths), and its
    `signal` at each reset, (resets, paths). A forward has `hourly` prices, (paths, steps)."""

    listing: Listing
    steps: Ints
    prices: Floats
    signal: Floats
    hourly: Floats | None = None

    @property
    def hours(self) -> float:
        return self.listing.delivery.hours

    @property
    def reference_price(self) -> float:
        return float(self.signal[0, 0])

    @property
    def remaining(self) -> Floats:
        return np.linspace(0, 1, len(self.steps))[::-1]

    @cached_property
    def moves(self) -> Floats:
        """(resets, paths)."""
        moves = self.signal - self.reference_price
        low, high = np.quantile(moves, MOVE_QUANTILES, axis=1, keepdims=True)
        return np.clip(moves, np.minimum(low, 0), np.maximum(high, 0))

    def terms(self, move: Floats) -> Floats:
        """What multiplies (final, lead, slope) at each reset, for one move each, (resets, 3)."""
        return np.column_stack([np.ones(len(move)), self.remaining, move])

    def rows(self, numbers: Floats, low: Term, high: Term, bend: Term) -> Floats:
        """A `Rule`'s rows for the product's three numbers and its `bend`, within the bounds."""
        moves = self.moves
        middle, *ends = (
            np.clip(self.terms(move) @ numbers + bend, low, high)
            for move in (np.zeros(len(moves)), moves.min(axis=1), moves.max(axis=1))
        )
        slope = np.where(moves.any(axis=1), numbers[SLOPE], 0.0)
        price = np.full(len(moves), self.reference_price)
        lowest, highest = np.min([middle, *ends], axis=0), np.max([middle, *ends], axis=0)
        return np.column_stack([middle, slope, price, lowest, highest])

    def gains(self, steps: Ints) -> Floats:
        """What a unit of each term has gained by each of `steps`, (paths, steps, 3)."""
        terms = (np.ones((len(self.steps), 1)), self.remaining[:, None], self.moves)
        return np.stack([self.gained(term, steps) for term in terms], axis=-1)

    def gained(self, positions: Floats, steps: Ints) -> Floats:
        """What the positions at the resets, (resets, paths or 1), have brought by each of `steps`,
        (paths, steps)."""
        marks = self.listing.marks
        reset = np.searchsorted(self.steps, marks[:-1], "right") - 1
        gains = positions[reset] * (self.hours * np.diff(self.prices, axis=0))
        if self.hourly is not None:
            share, early = self.delivered(steps)
            return np.asarray(share * gains.sum(axis=0) + self.hours * early * positions[-1]).T
        rows = np.searchsorted(marks, steps, "right") - 1
        return np.asarray((np.arange(len(gains)) < rows[:, None]).astype(np.float64) @ gains).T

    def delivered(self, steps: Ints) -> tuple[Floats, Floats]:
        """The share of a forward that is delivered by each of `steps`, (steps, 1), and what that
        adds to the month's mean price beyond its share, (steps, paths)."""
        assert self.hourly is not None
        count, over = (
            self.hourly.shape[1],
            np.searchsorted(self.listing.delivery.steps, steps, "right"),
        )
        early = np.cumsum(self.hourly - self.hourly.mean(axis=1, keepdims=True), axis=1) / count
        return over[:, None] / count, early[:, over - 1].T * (over > 0)[:, None]
