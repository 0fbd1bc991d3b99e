"""The terms of a policy that holds a share of the full hedge, between none and all.

The full hedge is the rule that guards final wealth best. The share is linear in the policy's
numbers, and the same for all open months. No share and the whole are both within the limits and
the corridor, so every share between them is too, and has the sign of the whole. That makes initial
margins linear on each path. Expected fees are convex, and enter by their tangents (cutting planes).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.solution import FuturesPath
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.policies.orders import place
from hedgetree.services.policies.rule.linear import (
    DECIMALS,
    UNIT,
    Fitted,
    LinearWealth,
    PolicyProgram,
)
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.resets import TERMS, Resets
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.simulation.following import Holdings, follow
from hedgetree.services.simulation.operations import Volumes

FEES_WITHIN = 0.05
"""Tangents are added until the program knows the expected fees to within this share."""
MOST_TANGENTS = 30


class Stake(NamedTuple):
    """One product's full hedge: a rule's three `numbers`, and its bounds and bend at each reset."""

    numbers: Floats
    low: Floats
    high: Floats
    bend: Floats

    @property
    def least(self) -> Floats:
        """What is held with no share: nothing, unless a corridor demands more."""
        return np.asarray(np.clip(0.0, self.low, self.high))


class Shares(ABC, Generic[Fitted]):
    """The terms that a policy supplies.

    `whole` is each product's full hedge, (resets, paths). The search starts at the numbers `start`,
    which hold all of it, and moves the `tested` ones only on evidence. It keeps `bounded` times the
    numbers between 0 and 1, and with that every share.
    """

    whole: Mapping[Product, Floats]
    start: Floats
    tested: Bools
    bounded: Floats

    @abstractmethod
    def weights(self, reset: int) -> Floats:
        """What a unit of each number adds to each path's share, (paths, numbers)."""

    @abstractmethod
    def policy(self, numbers: Floats, volumes: Volumes) -> Fitted:
        """The policy with these numbers."""


class Design(ABC, Generic[Fitted]):
    """A kind of policy on the paths of a `training`. Beside a rule's resets, it has those at the
    `further` marks. `steps` are all of them, and a product's resets are the first of those."""

    name: str
    cautions: tuple[str, ...] = ()

    def __init__(self, training: Training, further: Ints) -> None:
        self.training, self.resets = training, training.resets(further)
        self.steps: Ints = np.unique(
            np.concatenate([[0], *(r.steps for r in self.resets.values())])
        )

    @abstractmethod
    def rule(self, held: Positions, is_hedging: bool, is_steady: bool = False) -> RuleProgram:
        """The program that finds its full hedge."""

    @abstractmethod
    def shares(self, stakes: Mapping[Product, Stake], volumes: Volumes) -> Shares[Fitted]:
        """Its terms, for the hedge that suits these contract volumes."""

    def by_node(self, holdings: Holdings, held: Positions) -> dict[Product, FuturesPath]:
        """The holdings at a tree's nodes, if it has one."""
        return {}


Designer = Callable[[Training], Design[Any]]


class ShareProgram(PolicyProgram[Fitted]):
    """The full hedge is the solution `values` of the design's `rule`. Charges are the fees paid by
    each reset."""

    def __init__(
        self, design: Design[Fitted], rule: RuleProgram, values: Floats, has_floor: bool
    ) -> None:
        training, held, volumes = design.training, rule.held, rule.chosen_volumes(values)
        stakes = _stakes(design, rule, values)
        self._shares = shares = design.shares(stakes, volumes)
        self._steps, self._sized_for = design.steps, np.array(list(volumes.values()))
        self._holding, self._tangents = _Holding(design, stakes, shares, held), 0
        size, resets = len(shares.start), len(design.steps)
        super().__init__(training, np.full(size, -np.inf), np.full(size, np.inf), resets, rule.luck)
        each = np.diff(np.eye(resets), axis=0, prepend=0)
        self._fees = placed(each, self.charges.start, self.program.width)
        program = self.program.with_rows("share", shares.bounded, 0.0, 1.0)
        self.program = program.with_rows("fees", self._fees, 0.0)
        self._add_departures(sparse.eye_array(size, format="csr"), shares.start, np.zeros(size))
        self.refine(np.pad(shares.start, (0, self.program.width - size)))

        times, marks = training.risk_steps, training.market.exchange.marks
        business = training.wealth[0] + training.held_cash(held, times, hedgeable=True)
        self.wealth = self._linear(business, training.wealth[1:], times, training.by_volume)
        if has_floor:
            lows = training.lows(self._sized_for)
            business = lows[0] + training.held_cash(held, marks, hedgeable=False)
            self.cash = self._linear(business, lows[1:], marks, [])
        # Unless cash on the way counts, the full hedge is the best guess at every date.
        is_final = len(times) == 1 and not has_floor
        self._tested = shares.tested | is_final
        self.has_pilot = bool(shares.tested.any()) and not is_final

    def pilot(self) -> LinearProgram:
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        tested = np.flatnonzero(self._tested)
        lower[tested] = upper[tested] = self._shares.start[tested]
        return replace(self.program, lower=lower, upper=upper)

    def start(self) -> LinearProgram:
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.numbers] = upper[self.numbers] = self._shares.start
        lower[self.volumes] = upper[self.volumes] = self._sized_for
        cost = np.zeros(self.program.width)
        cost[self.charges] = cost[self.departures] = 1.0
        return replace(self.program, lower=lower, upper=upper, cost=cost)

    def departure_costs(self, prices: Floats, tie_break: float) -> Floats:
        return super().departure_costs(prices * self._tested, tie_break)

    def refine(self, values: Floats) -> bool:
        if self._tangents == MOST_TANGENTS:
            return False
        numbers, stated = values[self.numbers], np.diff(values[self.charges], prepend=0.0)
        fees, slopes = (each / UNIT for each in self._holding.fees(numbers))
        lacking = fees - stated
        if lacking.sum() <= FEES_WITHIN * fees.sum() + 1e-3:
            return False
        resets = np.flatnonzero(lacking > FEES_WITHIN / 2 * fees)
        rows = self._fees[resets] - placed(slopes[resets], 0, self._fees.shape[1])
        self.program = self.program.with_rows("fees", rows, (fees - slopes @ numbers)[resets])
        self._tangents += 1
        return True

    def policy(self, values: Floats) -> Fitted:
        numbers = np.round(values[self.numbers], DECIMALS) + 0.0
        return self._shares.policy(numbers, self.chosen_volumes(values))

    def _linear(
        self, business: Floats, contracts: Floats, steps: Ints, left_out: list[Product]
    ) -> LinearWealth:
        least, gains = self._holding.gains(steps, left_out)
        paid = np.searchsorted(self._steps, steps, "right") - 1
        return LinearWealth((business + least) / UNIT, gains, contracts, paid)


def _stakes(design: Design[Fitted], rule: RuleProgram, values: Floats) -> dict[Product, Stake]:
    training, stakes = design.training, {}
    numbers = np.round(values[rule.numbers], DECIMALS).reshape(-1, TERMS) + 0.0
    for (product, own), three in zip(design.resets.items(), numbers, strict=True):
        low, high, bend = rule.bounded(own)
        if rule.is_hedging and product in training.by_volume:
            low = high = np.clip(training.baseline.positions[product], low, high)
        stakes[product] = Stake(three, low, high, bend)
    return stakes


def _as_listed(design: Design[Fitted], targets: Holdings, held: Positions) -> Holdings:
    """What the listed products make of some targets, both at the resets. A month that is not listed
    yet calls no margin, and hedges nothing."""
    exchange = design.training.market.exchange
    if not exchange.restricted:
        return targets
    today = place(exchange, {product: mw[0, 0] for product, mw in targets.items()}, held).positions
    by_mark = {}
    for product, own in design.resets.items():
        resets = np.searchsorted(own.steps, own.listing.open_steps, "right") - 1
        by_mark[product] = np.where(resets[:, None] > 0, targets[product][resets], today[product])
    followed = follow(exchange, by_mark)
    # The listing may change between two resets, so each later one takes what is held in the end.
    reached = {}
    for product, own in design.resets.items():
        lasts = np.searchsorted(own.listing.open_steps, [*own.steps[1:], np.inf]) - 1
        reached[product] = followed[product][[0, *lasts[1:]]]
    return reached


class _Holding:
    """Each product's positions at its resets, as `least` (resets, 1) plus a share of `span`
    (resets, paths)."""

    def __init__(
        self,
        design: Design[Fitted],
        stakes: Mapping[Product, Stake],
        shares: Shares[Fitted],
        held: Positions,
    ) -> None:
        self._resets, self._held, self._chances = design.resets, held, design.training.probabilities
        least = {product: stake.least[:, None] for product, stake in stakes.items()}
        self._least, whole = (_as_listed(design, each, held) for each in (least, shares.whole))
        self._span = {product: whole[product] - self._least[product] for product in stakes}
        self._weights = [sparse.csr_array(shares.weights(k)) for k in range(len(design.steps))]

    def gains(self, steps: Ints, left_out: list[Product]) -> tuple[Floats, NDArray[np.float32]]:
        """Variation less initial margin by each step: with no share, (paths, steps), and what a
        unit of each number adds, (paths, steps, numbers). The `left_out` only post margin."""
        least = np.zeros((len(steps) + 1, len(self._chances)))
        gains = np.zeros((*least.shape, self._weights[0].shape[1]), np.float32)
        for reset, weights in enumerate(self._weights):
            by_share = np.zeros_like(least)
            for product, own in self._resets.items():
                if reset < len(own.steps):
                    slots, moved, is_held = _course(own, reset, steps)
                    moved *= product not in left_out
                    listing = own.listing if own.hourly is None else own.listing.as_future
                    for total, mw in ((least, self._least), (by_share, self._span)):
                        held = mw[product][reset]
                        cash = listing.cash(held, moved, 0, np.abs(held) * is_held)
                        total[slots] += np.diff(cash, axis=0, prepend=0)
            dense = weights.toarray()
            for slot in np.flatnonzero(by_share.any(axis=1)):
                gains[slot] += by_share[slot, :, None] * dense
        np.cumsum(gains, axis=0, out=gains)
        return least.cumsum(axis=0)[:-1].T, gains[:-1].transpose(1, 0, 2)

    def fees(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The expected fees at each reset, and their slopes in the numbers, (resets, numbers)."""
        shares = np.array([weights @ numbers for weights in self._weights])
        # By path, the slope of a reset's fees in the share that it takes, and in the one before.
        fees, (taken, left) = np.zeros(len(shares)), np.zeros((2, *shares.shape))
        for product, own in self._resets.items():
            span, price = self._span[product], -own.listing.cash(0, 0, 1, 0) * self._chances
            positions = self._least[product] + span * shares[: len(span)]
            trades = np.diff(positions, axis=0, prepend=self._held.get(product, 0.0))
            signed = np.sign(trades) * price
            fees[: len(span)] += np.abs(trades) @ price
            taken[: len(span)] += signed * span
            left[1 : len(span)] += signed[1:] * span[:-1]
        now = self._weights
        return fees, np.array([taken[k] @ now[k] - left[k] @ now[k - 1] for k in range(len(now))])


def _course(own: Resets, reset: int, steps: Ints) -> tuple[Ints, Floats, Floats]:
    """The life of the position that a reset takes: at which of `steps` it has had further marks,
    how far its price has moved by then, (those, paths), and whether it is still held."""
    marks = own.listing.marks
    start, end = np.searchsorted(marks, np.append(own.steps, marks[-1])[reset : reset + 2])
    if own.hourly is not None:  # a forward pays as it is delivered, and has no margin
        begun, over = np.searchsorted(steps, own.listing.delivery.steps[[0, -1]])
        slots = np.arange(begun, min(over + 1, len(steps)))
        share, early = own.delivered(steps[slots])
        moved = share * (own.prices[end] - own.prices[start]) + early * (end == len(marks) - 1)
        return slots, moved, np.zeros((len(slots), 1))
    slots = np.searchsorted(steps, marks[start : end + 1])
    lasts = np.flatnonzero(np.diff(slots, append=len(steps) + 1))
    is_held = np.where(start + lasts < end, 1.0, 0.0)[:, None]
    return slots[lasts], own.prices[start + lasts] - own.prices[start], is_held


def hats(knots: Floats | Ints, points: Floats | Ints) -> Floats:
    """The weight of each knot in a linear interpolation that is flat beyond both ends,
    (points, knots)."""
    return np.column_stack([np.interp(points, knots, own) for own in np.eye(len(knots))])


def dates(steps: Ints, count: int) -> Ints:
    """At most so many of the resets, from the first to the last. They lie closer together early
    on, when most is open and the least cash has come in."""
    wanted = steps[-1] * np.linspace(0, 1, count) ** 2
    return np.unique(steps[np.abs(steps - wanted[:, None]).argmin(axis=1)])
