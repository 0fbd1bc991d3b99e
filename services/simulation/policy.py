"""How a plan acts on paths that it has not seen."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.base import Term
from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.simulation.following import Holdings, follow
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes


class Policy:
    """Contract volumes, and futures positions that depend only on the past.

    `first_positions` are held after today's trades, and `times` is the horizon of the plan.
    """

    volumes: Volumes
    first_positions: Positions
    times: Times | None = None

    def targets(self, market: Market) -> Holdings:
        """What it would hold if every month were listed. Unless it knows better, today's."""
        return {product: np.array(mw) for product, mw in self.first_positions.items()}

    def holdings(self, market: Market) -> Holdings:
        return follow(market.exchange, self.targets(market))

    def check(self, grid: Grid) -> None:
        """Refuse paths over another horizon than the plan's."""
        if self.times is not None and not np.array_equal(self.times, grid.times):
            raise InputError(
                f"the run plans {Grid.of(self.times, grid.zone)}, but the scenarios have {grid}: "
                "evaluate it on scenarios of its own horizon"
            )


class FittedPolicy(Policy, ABC):
    """A policy that was optimised on many paths, and is stored as arrays. `steps` are resets."""

    times: Times
    steps: Ints

    @abstractmethod
    def starting(self, positions: Positions) -> Self:
        """The policy with other positions today."""

    @abstractmethod
    def reach(self, exchange: Exchange) -> Mapping[Product, tuple[Floats, Floats]]:
        """The lowest and the highest target that any path can meet, at each open mark."""

    @abstractmethod
    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Float64 and int64 arrays of at least one dimension."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "FittedPolicy": ...


class FixedPositions(Policy):
    """Trade today, and hold until delivery. With lots or a listing, go on towards the `later`
    positions as products come to allow. Like a rule, it does so from this month's reset.

    A later position is a number, or one for each of the exchange's turns.
    """

    def __init__(
        self, positions: Positions, volumes: Volumes, later: Mapping[Product, Term] | None = None
    ) -> None:
        self.first_positions, self.volumes, self._later = positions, volumes, later
        self._followed: tuple[Exchange, Holdings] | None = None

    def holdings(self, market: Market) -> Holdings:
        """They are the same on every path, and so for every chunk of paths."""
        if self._followed is None or self._followed[0] is not market.exchange:
            self._followed = market.exchange, super().holdings(market)
        return self._followed[1]

    def targets(self, market: Market) -> Holdings:
        return self.on(market.exchange)

    def on(self, exchange: Exchange, step: int | None = None) -> Holdings:
        """The targets, if the later ones hold from this `step`."""
        targets = {product: np.array(mw) for product, mw in self.first_positions.items()}
        if self._later is None:
            return targets
        if step is None:
            ends, months = exchange.days.month_ends, exchange.grid.months
            step = min(
                ends[months[ends] == months[0]].max(initial=1),
                *exchange.days.turns[1:2],
                len(months),
            )
        for product, each in exchange.tradable.items():
            if product.profile in exchange.restricted or product in exchange.ruling:
                now, later = targets.get(product, 0.0), self._later.get(product, 0.0)
                if np.ndim(later):
                    later = later[
                        np.searchsorted(exchange.days.turns, each.open_steps, "right") - 1
                    ]
                targets[product] = np.where(each.open_steps >= step, later, now)[:, None]
        return targets
