"""What the steps to come are known to cost, and to need, as planes over the carried variables."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints

VALUE = -1
"""The `source` of a cut on the later cost."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """Those of one step, in the order in which they were made. Each belongs to a `state`.

    With x carried on, the later cost is at least `intercept + slopes·x`. A cut with a `source`
    demands instead that this is at most 0, or else the next step is infeasible for that source:
    one of its states, or, counting on from them, a scenario.

    A cut is exact at its `point`, given the next step's cuts of earlier `rounds`. None is ever
    dropped, so that each can be proven again.
    """

    state: Ints
    source: Ints
    rounds: Ints
    intercept: Floats
    slopes: Floats
    point: Floats

    @classmethod
    def none(cls, carried: int) -> "Cuts":
        whole, empty = np.zeros(0, np.int64), np.zeros((0, carried))
        return cls(whole, whole, whole, np.zeros(0), empty, empty)

    @classmethod
    def joined(cls, some: Sequence["Cuts"]) -> "Cuts":
        return cls(*(np.concatenate([getattr(c, f.name) for c in some]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.state)

    def taken(self, which: Ints | Bools) -> "Cuts":
        return Cuts(*(getattr(self, each.name)[which] for each in fields(self)))

    def heights(self, points: Floats) -> Floats:
        """Each cut at its own row of `points`."""
        return np.asarray(self.intercept + (self.slopes * points).sum(axis=1))

    def in_money(self, size: float, units: Floats) -> "Cuts":
        """As they are stored: the later *gain* is at most `intercept + slopes·x`, or that must be
        at least 0, with x in its own `units`. Factors are powers of 2, so nothing is rounded."""
        factors = np.where(self.source == VALUE, -size, -1.0)
        slopes = factors[:, None] * self.slopes / units + 0.0
        intercept = factors * self.intercept + 0.0
        return replace(self, intercept=intercept, slopes=slopes, point=self.point * units + 0.0)

    def planes(self, states: int) -> list[Floats]:
        """By state, as a `Batch` takes them: over the carried columns and the later cost."""
        rows = np.column_stack([-self.slopes, self.source == VALUE, self.intercept])
        order = np.argsort(self.state, kind="stable")
        return np.split(rows[order], np.searchsorted(self.state[order], np.arange(1, states)))


class Pool:
    """The cuts of all steps while they grow, and their `planes` by step and state."""

    def __init__(self, carried: Sequence[int], states: Sequence[int]) -> None:
        self._made = [[Cuts.none(count)] for count in carried]
        self.planes = [made[0].planes(n) for made, n in zip(self._made, states, strict=True)]
        self._rounds = 0

    def cuts(self, step: int) -> Cuts:
        return Cuts.joined(self._made[step])

    def add(
        self, step: int, state: Ints, source: Ints, intercept: Floats, slopes: Floats, point: Floats
    ) -> None:
        self._rounds += 1
        cuts = Cuts(state, source, np.full(len(state), self._rounds), intercept, slopes, point)
        self._made[step].append(cuts)
        pairs = zip(self.planes[step], cuts.planes(len(self.planes[step])), strict=True)
        self.planes[step] = [np.vstack([old, new]) if len(new) else old for old, new in pairs]


def needs(planes: Sequence[Floats]) -> list[Floats]:
    """The planes that keep later steps feasible."""
    return [each[each[:, -2] == 0] for each in planes]


def later_cost(planes: Floats, points: Floats) -> Floats:
    """What one state's planes say of each point; −∞ if they say nothing."""
    costs = planes[planes[:, -2] != 0]
    return np.asarray((costs[:, -1] - points @ costs[:, :-2].T).max(axis=1, initial=-np.inf))
