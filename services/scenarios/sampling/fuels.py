"""Fuel prices from day to day, and the cost index that the power price follows.

    factors(d) = transition · factors(d − 1) ∘ shock(d)        index(d) = base + Σ weight · price(d)

A fuel's first factor is its price. It drifts towards the second, and the second towards the third,
so news of the later factors moves far months and leaves near ones. Shocks are positive and have
mean one whatever the volatility, so conditional expectations are linear in the factors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.scenarios.sampling.volatility import Volatility

HIDDEN = "hidden fuel"
"""Stands in for gas where there is no gas history. It is no component of the scenarios."""


@dataclass(frozen=True, eq=False)
class Fuel:
    """The fitted numbers of one fuel. `state` holds its factors, `unseen` days before the last day
    before the start.

    `mixing` turns independent normal draws into the factors' logarithmic shocks, per unit of the
    day's `volatility`, and the first draw correlates by `link` with that of the first fuel. Above
    the price `cap` swings stop growing. `gain` says how much of a real price's surprise each factor
    takes up.
    """

    state: Floats
    transition: Floats
    mixing: Floats
    gain: Floats
    volatility: Volatility
    cap: float
    link: float
    weight: float
    unseen: float

    def expected(self, days: int) -> Floats:
        """The expected factors on the day before the start and on `days` more, (days + 1, k)."""
        states = [np.linalg.matrix_power(self.transition, int(self.unseen)) @ self.state]
        for _ in range(days):
            states.append(self.transition @ states[-1])
        return np.array(states)

    def follow(self, state: Floats, prices: Floats) -> Floats:
        """The best guess at the factors on each day, from the prices until then, (days, k)."""
        states = np.empty((len(prices), len(state)))
        for day, price in enumerate(prices.tolist()):
            state = self.transition @ state
            states[day] = state = state * (price / state[0]) ** self.gain
        return states

    def walk(self, state: Floats, draws: Floats) -> Floats:
        """The factors of each day, (days, k, paths), from normal draws (days, k + 1, paths).

        The last draw of a day moves the volatility.
        """
        states, drag = self.mixing @ draws[:, :-1], (self.mixing**2).sum(axis=1, keepdims=True) / 2
        # Operands of one shape take NumPy half the time, and a day is mostly its overhead.
        volatility = self.volatility.walk(draws[:, -1])[:, None].repeat(len(state), axis=1)
        drag, cap, one = (np.full(states.shape[1:], each) for each in (drag, self.cap, 1.0))
        state = state[:, None]
        for usual, shock in zip(volatility, states, strict=True):
            state = self.transition @ state
            size = usual * np.minimum(cap / state, one)
            state = np.multiply(state, np.exp(size * (shock - size * drag)), out=shock)
        return states


@dataclass(frozen=True, eq=False)
class CostIndex:
    """The `fuels`, whose factors stand side by side in every array. Without any it is `base`.

    The `HIDDEN` fuel's price is read from real spot prices: each day it closes `tracking` of its
    distance to the day's mean, and stays above `floor`.
    """

    fuels: Mapping[str, Fuel] = field(default_factory=dict)
    base: float = 1.0
    tracking: float = 0.0
    floor: float = 0.0

    @cached_property
    def columns(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(fuel.state) for fuel in self.fuels.values())]).tolist()
        return {name: slice(*ends[place : place + 2]) for place, name in enumerate(self.fuels)}

    @property
    def size(self) -> int:
        return sum(len(fuel.state) for fuel in self.fuels.values())

    @cached_property
    def transition(self) -> Floats:
        """From one day's (factors, 1) to the next day's expected ones."""
        transition = np.eye(self.size + 1)
        for name, fuel in self.fuels.items():
            transition[self.columns[name], self.columns[name]] = fuel.transition
        return transition

    def expected(self, days: int) -> Floats:
        """The expected (factors, 1) on the day before the start and on `days` more."""
        parts = [fuel.expected(days) for fuel in self.fuels.values()]
        return np.hstack([*parts, np.ones((days + 1, 1))])

    def draws_of(self, days: int) -> tuple[int, int]:
        """The shape of the normal draws that one path needs: the unseen days come first."""
        lead = int(max((fuel.unseen for fuel in self.fuels.values()), default=0))
        return lead + days, self.size + len(self.fuels)

    def draw(self, draws: Floats, out: Floats, known: Mapping[str, bool]) -> None:
        """Write the factors that these normal draws give to (paths, days, factors).

        A fuel whose level is `known` from quotes does not wander unseen before the start.
        """
        days = out.shape[1]
        lead = draws.shape[1] - days
        draws, row = draws.transpose(1, 2, 0).copy(), 0
        for name, fuel in self.fuels.items():
            own = draws[:, row : row + len(fuel.state) + 1]
            if row:
                own[:, 0] = fuel.link * draws[:, 0] + np.sqrt(1 - fuel.link**2) * own[:, 0]
            row += len(fuel.state) + 1
            state, unseen = (fuel.expected(0)[0], 0) if known[name] else (fuel.state, fuel.unseen)
            states = fuel.walk(state, own[lead - int(unseen) :])[-days:]
            out[:, :, self.columns[name]] = states.transpose(2, 0, 1)

    def track(self, level: float, means: Floats) -> Floats:
        """The hidden fuel's price on each day, from `level` and the earlier days' `means`."""
        levels = []
        for mean in means.tolist():
            levels.append(level)
            level = max(level + self.tracking * (min(max(mean, 0), 3 * level) - level), self.floor)
        return np.array(levels)
