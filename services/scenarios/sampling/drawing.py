"""Draw paths from a fitted model, a day at a time."""

from datetime import date
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling.days import HOURS, SEASONS, Days, day_class
from hedgetree.services.scenarios.sampling.history import FUELS, ROLES
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import Course, Process

LONGEST_HORIZON_DAYS = 3653
SAMPLER = 1
"""Sealed with each sample, whose paths may be pruned and drawn again. So a change that gives a
stored model and seed other paths needs a new number, and must keep the old way for the old one."""


class Stream(IntEnum):
    """Draws for different purposes are independent, even under one seed."""

    TRAINING = 0
    EVALUATION = 1
    BASELINE = 2
    VOLUMES = 3


class Pricing:
    """From the fuels' factors to each day's fuel prices and cost index."""

    def __init__(self, model: FittedModel, days: Days) -> None:
        self.loadings = {name: model.fuel_loadings(name, days) for name in ("spot", *FUELS)}
        self.expected = model.index.expected(len(days))[1:, :-1]

    def daily(self, component: str, factors: Floats) -> Floats:
        """(paths, days), from (paths, days, factors). All paths share the first day."""
        loadings = self.loadings[component]
        prices = np.tile(loadings[:, -1], (len(factors), 1))
        for column in np.flatnonzero(loadings[0, :-1]):
            prices[:, 0] += self.expected[0, column] * loadings[0, column]
            prices[:, 1:] += factors[:, 1:, column] * loadings[1:, column]
        return prices


class Draws(NamedTuple):
    """The random numbers of some paths, but for their fuels'. Paths run along the first axis."""

    uniforms: Floats
    turbulence: Floats | None


class Dice:
    """One seed's random numbers, path after path. Fuels and turbulence have their own streams."""

    def __init__(self, model: FittedModel, days: int, seed: int, stream: Stream) -> None:
        self._model, self._days = model, days
        self._lead = max(len(model.unseen_days(name) or ()) for name in model.processes)
        self._random, self._fuels, self._turbulence = (
            _lasting_draws([int(stream), seed, *own]) for own in ((), (0, 1), (0, 2))
        )

    def fuels(self, count: int) -> Floats:
        return self._fuels.standard_normal((count, *self._model.index.draws_of(self._days)))

    def draws(self, count: int) -> Draws:
        uniforms = self._random.random_sample((count, self._lead + self._days))
        if not self._model.turbulence:
            return Draws(uniforms, None)
        return Draws(uniforms, self._turbulence.standard_normal((count, self._days)))


class Drawer:
    """Each day of a path takes all its shocks from one day of history of the same class."""

    def __init__(self, model: FittedModel, end: date, count: int, seed: int, stream: Stream):
        if count < 1:
            raise InputError(f"the count is {count}, but at least 1 scenario is needed")
        if seed < 0:
            raise InputError(f"the seed is {seed}, but must be 0 or more")
        if (end - model.start).days > LONGEST_HORIZON_DAYS:
            raise InputError(
                f"the horizon from {model.start} to {end} is longer than the ten years that the "
                "model can speak for: choose an earlier end"
            )
        self.model = model
        self.days = model.days(end)
        self.pricing = Pricing(model, self.days)
        self.unseen = {name: model.unseen_days(name) for name in model.processes}
        self._seed = seed, stream
        self.chances = day_chances(model)
        self._shocks: dict[tuple[Process, int], Floats] = {}
        self.reach = _reach(self.chances, model.processes["spot"].shocks)
        self.courses = {name: Course(one, self.days) for name, one in model.processes.items()}
        self.expected_starts = {name: model.expected_start(name) for name in model.processes}

    def dice(self) -> Dice:
        """Those of the first path and on."""
        return Dice(self.model, len(self.days), *self._seed)

    def factors(self, normals: Floats) -> Floats:
        """The fuels' factors, (paths, days, factors), from the `Dice`'s numbers for them."""
        index = self.model.index
        factors = np.empty((len(normals), len(self.days), index.size))
        if index.fuels:
            index.draw(normals, factors, {n: self.model.is_quoted(n) for n in index.fuels})
        return factors

    def fill(self, values: Floats, factors: Floats, draws: Draws) -> Floats:
        """Draw paths into (components, paths, steps); return their price states.

        `values` may leave out the last components.
        """
        model, count, uniforms = self.model, values.shape[1], draws.uniforms.T
        lead = len(uniforms) - len(self.days)
        sources = self._sources(self.days, uniforms[lead:])
        starts = {}
        for name, out in zip(model.components, values, strict=False):
            if name in FUELS:
                daily = self.pricing.daily(name, factors)
                for days, steps, shape in self.days.runs:
                    out[:, steps].reshape(count, *shape)[:] = daily[:, days, None]
                continue
            course, expected = self.courses[name], self.expected_starts[name]
            state = np.tile(expected, (count, 1))
            scaling = self._scaling(factors, draws.turbulence) if name == "spot" else None
            # Quotes tell where the price level has gone since the end of history.
            if (unseen := self.unseen[name]) and not model.is_quoted(name):
                state = self._walk(
                    Course(course.process, unseen),
                    np.tile(course.process.state, (count, 1)),
                    self._sources(unseen, uniforms[lead - len(unseen) : lead]),
                    None if scaling is None else scaling[[0] * len(unseen)],
                    np.empty((count, len(unseen.times))),
                )
            starts[name] = state
            self._walk(
                course, state, sources, scaling, out, float(expected @ course.loadings[:, 0])
            )
            if name in model.shifts:
                factor, offset = model.shifts[name].over(values.shape[2])
                out *= factor
                out += offset
                if name != "spot":
                    np.clip(out, 0, np.inf if name in ROLES else 1, out=out)
        return starts["spot"]

    def _scaling(self, factors: Floats, normals: Floats | None) -> Floats:
        """What the paths' prices and their shocks are multiplied by, (days, 2, paths, 1)."""
        scaling = np.ones((len(self.days), 2, len(factors), 1))
        scaling[:, 0, :, 0] = self.pricing.daily("spot", factors).T
        if self.model.turbulence and normals is not None:
            scaling[:, 1, :, 0] = self.model.turbulence.walk(np.ascontiguousarray(normals.T))
        return scaling

    def _sources(self, days: Days, uniforms: Floats) -> Ints:
        """The day of history behind each day of each path, by its place in its class's pool."""
        sources = np.empty(uniforms.shape, dtype=np.int64)
        for kind in np.unique(days.classes):
            pool = np.flatnonzero(self.chances[kind])
            edges = np.cumsum(self.chances[kind, pool])[:-1]
            sources[days.classes == kind] = np.searchsorted(edges, uniforms[days.classes == kind])
        return sources

    def _walk(
        self,
        course: Course,
        state: Floats,
        sources: Ints,
        scaling: Floats | None,
        out: Floats,
        root: float | None = None,
    ) -> Floats:
        """Write the paths' values to `out`, with `root` at step 0, and return the last state.

        Only the price has a `scaling`.
        """
        process, days = course.process, course.days
        lowest, highest = process.scale_range.tolist()
        kinds, edges = days.classes.tolist(), pairwise(days.first_step.tolist())
        sizes = course.season[:, None, None] * (1 if scaling is None else scaling[:, 1])
        pools = {kind: self._centred(process, kind) for kind in set(kinds)}
        drift = np.tile(course.drift, (len(state), 1))
        if scaling is not None:
            limits = process.value_range[:, None, None] / scaling[:, None, 0]
            extremes = self.reach[0].min(axis=1).tolist(), self.reach[1].max(axis=1).tolist()
        for day, (kind, (first, last)) in enumerate(zip(kinds, edges, strict=True)):
            hours = slice(None) if last - first == HOURS else days.hour[first:last]
            expected = state @ course.loadings[:, first:last]
            scale = np.minimum(np.maximum(state[:, :1], lowest), highest) * sizes[day]
            if scaling is not None:
                is_near = scale * extremes[0][kind] + expected.min() <= limits[day, 0]
                is_near |= scale * extremes[1][kind] + expected.max() >= limits[day, 1]
                if len(near := is_near.nonzero()[0]):
                    scale = _within(scale, expected, self.reach[:, kind, hours], limits[day], near)
            values = pools[kind].take(sources[day], axis=0)[:, hours]
            values *= scale
            values += expected
            if day == 0 and root is not None:
                values[:, 0] = root
            out[:, first:last] = values if scaling is None else values * scaling[day, 0]
            state = state @ course.kept[day]
            state += values @ course.intake[first:last]
            state += drift
        if scaling is None:
            out.clip(*process.value_range, out=out)
        return state

    def _centred(self, process: Process, kind: int) -> Floats:
        """The shocks of the days in one class's pool, less their mean."""
        if (process, kind) not in self._shocks:
            chances = self.chances[kind]
            self._shocks[process, kind] = process.shocks[chances > 0] - chances @ process.shocks
        return self._shocks[process, kind]


def _within(scale: Floats, expected: Floats, reach: Floats, limits: Floats, near: Ints) -> Floats:
    """The scale, cut so that no shock within `reach` takes a `near` path's price beyond `limits`.

    Cutting the prices themselves would move their expectation; cutting the scale does not.
    """
    low, high = (limits[:, near] - expected[near]) / reach[:, None]
    cut = scale.repeat(expected.shape[1], axis=1)
    cut[near] = np.minimum(np.maximum(np.minimum(low, high), 0), scale[near])
    return cut


def _lasting_draws(seed: list[int]) -> np.random.RandomState:
    """NumPy promises that this class's draws never change, so stored models keep their paths."""
    return np.random.RandomState(np.random.PCG64(seed))


def _reach(chances: Floats, shocks: Floats) -> Floats:
    """The lowest and the highest centred shock, (2, classes, 24); never quite 0."""
    pools = [shocks[row > 0] - row @ shocks for row in chances]
    lowest, highest = ([end(pool, axis=0) for pool in pools] for end in (np.min, np.max))
    return np.array([np.minimum(lowest, -1e-12), np.maximum(highest, 1e-12)])


def day_chances(model: FittedModel) -> Floats:
    """For each class of day, the probability of each day of history, (classes, history days).

    A working day draws on the working days of its own month and, at half the weight, of the two
    months beside it; a free day likewise on free days.
    """
    wanted, found = np.arange(2 * SEASONS)[:, None], day_class(model.shock_dates)
    months_apart = np.abs((wanted - found + SEASONS // 2) % SEASONS - SEASONS // 2)
    nearness = np.maximum(1 - months_apart / 2, 0) * (wanted // SEASONS == found // SEASONS)
    weights = nearness * model.shock_weights
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
