"""One component's dynamics from day to day.

    value(d, h) = season(d) · [ level · profile(d, h) + carry(h) · deviations + scale · shock(h) ]

The state before a day is (level, yesterday's mean deviation, yesterday's last deviation), where a
deviation is value / season − level · profile. The state is a linear function of the values seen so
far, and shocks have mean zero, so conditional expectations are linear in it whatever the scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.scenarios.sampling.days import Days, calendar_terms, harmonics

STATE_SIZE = 3
LOWEST_SEASON = 0.1


@dataclass(frozen=True, eq=False)
class Process:
    """The fitted numbers of one component.

    `season` weighs the yearly harmonics, `profile` is (calendar terms, 24), `carry` is (2, 24) and
    `shocks` is (history days, 24). Each day the level takes up `gain` of the mean deviation, and
    closes `reversion` of its distance to `anchor`. The shocks' scale is the level, held within
    `scale_range`. Values keep to `value_range`; for spot, once they are multiplied by the cost
    index. `state` is that at the end of history.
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

    def scale(self, level: Floats) -> Floats:
        return np.asarray(np.clip(level, *self.scale_range))


def season_on(dates: Times, weights: Floats) -> Floats:
    """The yearly factor of each day, about 1."""
    return np.maximum(1 + harmonics(dates, len(weights) // 2) @ weights, LOWEST_SEASON)


@dataclass(frozen=True, eq=False)
class Course:
    """A process laid over particular days. States are (paths, 3)."""

    process: Process
    days: Days

    @cached_property
    def season(self) -> Floats:
        """(days,)."""
        return season_on(self.days.dates, self.process.season)

    @cached_property
    def loadings(self) -> Floats:
        """A step's expected value per unit of the state before its day, (3, steps)."""
        days, process = self.days, self.process
        profile = (calendar_terms(days.dates) @ process.profile)[days.day, days.hour]
        return np.vstack([profile, process.carry[:, days.hour]]) * self.season[days.day]

    @cached_property
    def _summaries(self) -> Floats:
        return self.days.summarise(self.loadings)

    def advance(self, state: Floats, day: int, seen: Floats) -> Floats:
        """The state after a day whose mean and last value were `seen`, (paths, 2)."""
        process, level = self.process, state[:, 0]
        after = np.empty_like(state)
        after[:, 1:] = (seen - np.outer(level, self._summaries[0, day])) / self.season[day]
        pull = process.reversion * (process.anchor - level)
        after[:, 0] = level + process.gain * after[:, 1] + pull
        return after

    def expect(self, state: Floats, day: int) -> Floats:
        """The expected state after a day."""
        return self.advance(state, day, state @ self._summaries[:, day])

    def expected_states(self, state: Floats) -> Floats:
        """From one state, the expected state before each day and after the last, (days + 1, 3)."""
        states = [state[None]]
        for day in range(len(self.days)):
            states.append(self.expect(states[-1], day))
        return np.concatenate(states)

    def filter(self, state: Floats, values: Floats) -> Floats:
        """The states that `values` (paths, steps) lead through, (days + 1, paths, 3)."""
        return self.follow(state, self.days.summarise(values))

    def follow(self, state: Floats, seen: Floats) -> Floats:
        """The same from each day's mean and last value, (paths, days, 2)."""
        states = [state]
        for day in range(len(self.days)):
            states.append(self.advance(states[-1], day, seen[:, day]))
        return np.array(states)
