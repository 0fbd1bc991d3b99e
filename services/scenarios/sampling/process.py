"""One component's dynamics from day to day.

    value(d, h) = season(d) · [ level · profile(d, h) + carry(h) · deviations
                                + patterns(h) · strengths + scale · shock(h) ]

The state before a day is the level, yesterday's mean and last deviation, and the strengths, where a
deviation is value / season − level · profile. The state is a linear function of the values seen so
far, and shocks have mean zero, so conditional expectations are linear in it whatever the scale.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.scenarios.sampling.days import HOURS, Days, calendar_terms, harmonics

LOWEST_SEASON = 0.1


@dataclass(frozen=True, eq=False)
class Process:
    """The fitted numbers of one component.

    `season` weighs the yearly harmonics, `profile` is (calendar terms, 24), `carry` is (2, 24) and
    `shocks` is (history days, 24). Each day the level takes up `gain` of the mean deviation, and
    closes `reversion` of its distance to `anchor`. The shocks' scale is the level, held within
    `scale_range`. Values keep to `value_range`; for spot, once they are multiplied by the cost
    index. `state` is that at the end of history.

    `patterns` are (patterns, 24): ways in which the day's shape departs from the profile for months
    on end. `learning` holds the share of a day's surprise that their strengths take up, and the
    share of a strength that is kept from day to day.
    """

    season: Floats
    profile: Floats
    carry: Floats
    shocks: Floats
    gain: float
    reversion: float
    anchor: float
    scale_range: Floats
    value_range: Floats
    state: Floats
    patterns: Floats = field(default_factory=lambda: np.zeros((0, HOURS)))
    learning: Floats = field(default_factory=lambda: np.zeros(0))

    def scale(self, level: Floats) -> Floats:
        return np.asarray(np.clip(level, *self.scale_range))


def season_on(dates: Times, weights: Floats) -> Floats:
    """The yearly factor of each day, about 1."""
    return np.maximum(1 + harmonics(dates, len(weights) // 2) @ weights, LOWEST_SEASON)


@dataclass(frozen=True, eq=False)
class Course:
    """A process laid over particular days. States are (paths, state)."""

    process: Process
    days: Days

    @cached_property
    def season(self) -> Floats:
        """(days,)."""
        return season_on(self.days.dates, self.process.season)

    @cached_property
    def loadings(self) -> Floats:
        """A step's expected value per unit of the state before its day, (state, steps)."""
        days, process = self.days, self.process
        profile = (calendar_terms(days.dates) @ process.profile)[days.day, days.hour]
        by_hour = np.vstack([process.carry, process.patterns])
        return np.vstack([profile, by_hour[:, days.hour]]) * self.season[days.day]

    @cached_property
    def intake(self) -> Floats:
        """What a unit of a step's deviation adds to the state after its day, (steps, state)."""
        days, process = self.days, self.process
        share = 1 / np.diff(days.first_step)[days.day]
        intake = np.zeros((len(share), len(process.state)))
        intake[:, 0], intake[:, 1] = process.gain * share, share
        intake[days.first_step[1:] - 1, 2] = 1
        intake[:, 3:] = process.patterns.T[days.hour] * (share * process.learning.prod())[:, None]
        return np.asarray(intake / self.season[days.day, None])

    @cached_property
    def kept(self) -> Floats:
        """From the state before each day to that after it, but for `intake` and `drift`."""
        process = self.process
        lasting = np.zeros(len(process.state))
        lasting[0] = 1 - process.reversion
        if len(process.patterns):
            gain, memory = process.learning
            lasting[3:] = memory * (1 - gain)
        kept = np.tile(np.diag(lasting), (len(self.days), 1, 1))
        kept[:, :1] -= self.pushes(self.loadings[:1])
        return kept

    @cached_property
    def drift(self) -> Floats:
        pull = self.process.reversion * self.process.anchor
        return np.append(pull, np.zeros(len(self.loadings) - 1))

    @cached_property
    def transitions(self) -> Floats:
        """From (state, 1) before each day to the expected (state, 1) after it."""
        size = len(self.loadings)
        transitions = np.tile(np.eye(size + 1), (len(self.days), 1, 1))
        transitions[:, :size, :size] = self.kept + self.pushes(self.loadings)
        transitions[:, size, :size] = self.drift
        return transitions

    def pushes(self, values: Floats) -> Floats:
        """What `values` (paths, steps) add to the state after each day, (days, paths, state)."""
        pushes = np.empty((len(self.days), len(values), self.intake.shape[1]))
        for days, steps, shape in self.days.runs:
            by_day = values[:, steps].reshape(len(values), *shape).transpose(1, 0, 2)
            np.matmul(by_day, self.intake[steps].reshape(*shape, -1), out=pushes[days])
        return pushes

    def expected_states(self, state: Floats) -> Floats:
        """The expected state before each day and after the last, (days + 1, state)."""
        states = list(accumulate(self.transitions, np.dot, initial=np.append(state, 1)))
        return np.array(states)[:, :-1]

    def filter(self, state: Floats, values: Floats) -> Floats:
        """The states that `values` (paths, steps) lead through, (days + 1, paths, state)."""
        return self.follow(state, self.pushes(values))

    def follow(self, state: Floats, pushes: Floats) -> Floats:
        """The same from the values' `pushes`."""
        states = np.concatenate([state[None], pushes + self.drift])
        for (before, after), kept in zip(pairwise(states), self.kept, strict=True):
            after += before @ kept
        return states
