"""One component's dynamics from day to day.

    value(d, h) = season(d) · [ level · profile(d, h) + carry(h) · deviations
                                + patterns(h) · strengths + scale · shock(h) ]

The state before a day is the level, yesterday's mean and last deviation, and the strengths, where a
deviation is value / season − level · profile. The state is a linear function of the values seen so
far, and shocks have mean zero, so conditional expectations are linear in it whatever the scale.
"""

from dataclasses import dataclass, field
from functools import cached_property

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
    def _summaries(self) -> Floats:
        return self.summarise(self.loadings)

    @cached_property
    def readers(self) -> Floats:
        """What each step counts towards its day's reading of each pattern, (steps, patterns)."""
        days = self.days
        return np.asarray(
            self.process.patterns.T[days.hour] / np.diff(days.first_step)[days.day, None]
        )

    def summarise(self, values: Floats) -> Floats:
        """Each day's mean, last value and patterns: (paths, steps) to (paths, days, seen)."""
        days = self.days
        seen = np.empty((len(values), len(days), 2 + self.readers.shape[1]))
        seen[:, :, :2] = days.summarise(values)
        for day in range(len(days) if self.readers.size else 0):
            seen[:, day, 2:] = values[:, days.steps(day)] @ self.readers[days.steps(day)]
        return seen

    def advance(self, state: Floats, day: int, seen: Floats) -> Floats:
        """The state after a day of which `summarise` has `seen` this, (paths, seen)."""
        process, level = self.process, state[:, 0]
        after = np.empty_like(state)
        after[:, 1:] = (seen - np.outer(level, self._summaries[0, day])) / self.season[day]
        pull = process.reversion * (process.anchor - level)
        after[:, 0] = level + process.gain * after[:, 1] + pull
        if len(process.patterns):
            gain, memory = process.learning
            after[:, 3:] = memory * (gain * after[:, 3:] + (1 - gain) * state[:, 3:])
        return after

    def expect(self, state: Floats, day: int) -> Floats:
        """The expected state after a day."""
        return self.advance(state, day, state @ self._summaries[:, day])

    def expected_states(self, state: Floats) -> Floats:
        """The expected state before each day and after the last, (days + 1, state)."""
        states = [state[None]]
        for day in range(len(self.days)):
            states.append(self.expect(states[-1], day))
        return np.concatenate(states)

    def filter(self, state: Floats, values: Floats) -> Floats:
        """The states that `values` (paths, steps) lead through, (days + 1, paths, state)."""
        return self.follow(state, self.summarise(values))

    def follow(self, state: Floats, seen: Floats) -> Floats:
        """The same from the days' summaries."""
        states = [state]
        for day in range(len(self.days)):
            states.append(self.advance(states[-1], day, seen[:, day]))
        return np.array(states)
