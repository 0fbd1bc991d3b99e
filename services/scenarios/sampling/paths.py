"""Draw paths from a fitted model, a day at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from enum import IntEnum

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import deliveries
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.sampling.days import SEASONS, Days, day_class
from hedgetree.services.scenarios.sampling.history import COMPONENTS
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import Course
from hedgetree.services.scenarios.sampling.quotes import offsets

MOST_VALUES = 10_000 * 8_784 * 3 * 2
LONGEST_HORIZON_DAYS = 3653
CHUNK_VALUES = 3_000_000
MOST_CHUNK_PATHS = 2_000


class Stream(IntEnum):
    """Draws for different purposes are independent, even under one seed."""

    TRAINING = 0
    EVALUATION = 1
    BASELINE = 2


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios with the model that they came from.

    The price state at any time follows from the prices seen until then and from `state`: `start`
    is each path's price state at the start, (paths, 3), and `offset` is what was added to each
    step's prices to make the sample's own means meet the quotes, (steps,).
    """

    model: FittedModel
    scenarios: ScenarioSet
    state: Mapping[str, Floats]

    @property
    def end(self) -> date:
        return self.model.start + timedelta(round(self.scenarios.steps / 24))

    def part(self, paths: slice) -> "Sample":
        """Some of the paths, equally likely."""
        values = self.scenarios.values[paths].transpose(2, 0, 1)
        state = {**self.state, "start": self.state["start"][paths]}
        return Sample(self.model, _scenario_set(values, self.model, self.end), state)


def sample(model: FittedModel, end: date, count: int, seed: int) -> Sample:
    """`count` equally likely paths up to local midnight of `end`, with a common step 0."""
    drawer = _Drawer(model, end, count, seed, Stream.TRAINING)
    steps = len(drawer.days.times)
    if count * steps * len(COMPONENTS) > MOST_VALUES:
        raise InputError(
            f"{count:,} scenarios of {steps:,} hours are too many to hold at once: draw at most "
            f"{MOST_VALUES // (steps * len(COMPONENTS)):,}, or shorten the horizon"
        )
    values = np.empty((len(COMPONENTS), count, steps))
    starts = []
    with progress.task("Sampling scenarios", count) as advance:
        for paths in chunks(count, steps):
            starts.append(drawer.fill(values[:, paths]))
            advance(paths.stop - paths.start)
    products = deliveries(Grid.of(drawer.days.times, model.zone))
    offset = offsets(model.shift.quotes, values[0].mean(axis=0), products)
    values[0] += offset
    state = {"start": np.concatenate(starts), "offset": offset}
    return Sample(model, _scenario_set(values, model, end), state)


def fresh_samples(
    model: FittedModel, end: date, count: int, seed: int, stream: Stream = Stream.EVALUATION
) -> Iterator[Sample]:
    """`count` paths in chunks, independent of every `sample` and left exactly as drawn."""
    drawer = _Drawer(model, end, count, seed, stream)
    steps = len(drawer.days.times)
    for paths in chunks(count, steps):
        values = np.empty((len(COMPONENTS), paths.stop - paths.start, steps))
        state = {"start": drawer.fill(values), "offset": np.zeros(steps)}
        yield Sample(model, _scenario_set(values, model, end), state)


def observed(model: FittedModel, end: date, values: Floats) -> Sample:
    """What really happened, (components, steps), as a sample of one path."""
    state = {"start": model.expected_start()[None], "offset": np.zeros(values.shape[1])}
    return Sample(model, _scenario_set(values[:, None], model, end), state)


def chunks(count: int, steps: int) -> list[slice]:
    """Runs of paths that are small enough to work on at once."""
    size = min(max(CHUNK_VALUES // steps, 1), MOST_CHUNK_PATHS)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _scenario_set(values: Floats, model: FittedModel, end: date) -> ScenarioSet:
    count = values.shape[1]
    return ScenarioSet(
        values.transpose(1, 2, 0),
        np.full(count, 1 / count),
        tuple(map(str, range(count))),
        COMPONENTS,
        calendar.horizon(model.start, end, model.zone),
        model.zone,
    )


class _Drawer:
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
        self.unseen = [model.unseen_days(c) for c in range(len(COMPONENTS))]
        self.random = np.random.default_rng([int(stream), seed])
        self.chances = day_chances(model)
        self.reach = _reach(self.chances, model.processes[0].shocks)
        self.courses = [Course(process, self.days) for process in model.processes]
        self.expected_starts = [model.expected_start(c) for c in range(len(COMPONENTS))]

    def fill(self, values: Floats) -> Floats:
        """Draw the next paths into (components, paths, steps); return their price states."""
        model, count = self.model, values.shape[1]
        lead = max(len(unseen or ()) for unseen in self.unseen)
        uniforms = self.random.random((count, lead + len(self.days))).T
        sources = self._sources(self.days, uniforms[lead:])
        starts = []
        for component, course in enumerate(self.courses):
            expected, unseen = self.expected_starts[component], self.unseen[component]
            state = np.tile(expected, (count, 1))
            # Quotes tell where the price level has gone since the end of history.
            if unseen and not (component == 0 and model.shift.quotes):
                state = self._walk(
                    Course(course.process, unseen),
                    np.tile(course.process.state, (count, 1)),
                    self._sources(unseen, uniforms[lead - len(unseen) : lead]),
                    np.empty((count, len(unseen.times))),
                )
            starts.append(state)
            root = float(expected @ course.loadings[:, 0])
            self._walk(course, state, sources, values[component], root)
        if model.shift.quotes:
            factor, offset = model.shift.over(values.shape[2])
            values[0] *= factor
            values[0] += offset
        return starts[0]

    def _sources(self, days: Days, uniforms: Floats) -> Ints:
        """The day of history behind each day of each path, (days, paths)."""
        sources = np.empty(uniforms.shape, dtype=np.int64)
        classes = day_class(days.dates)
        for kind in np.unique(classes):
            pool = np.flatnonzero(self.chances[kind])
            edges = np.cumsum(self.chances[kind, pool])[:-1]
            sources[classes == kind] = pool[np.searchsorted(edges, uniforms[classes == kind])]
        return sources

    def _walk(
        self, course: Course, state: Floats, sources: Ints, out: Floats, root: float | None = None
    ) -> Floats:
        """Write the paths' values to `out`, with `root` at step 0, and return the last state."""
        process, days = course.process, course.days
        is_price = process is self.model.processes[0]
        mean_shocks = self.chances @ process.shocks
        for day, kind in enumerate(day_class(days.dates)):
            steps = days.steps(day)
            hours = days.hour[steps]
            expected = state @ course.loadings[:, steps]
            scale = process.scale(state[:, :1]) * course.season[day]
            if is_price:
                scale = _within(scale, expected, self.reach[:, kind, hours], process.value_range)
            values = process.shocks.take(sources[day], axis=0)
            values -= mean_shocks[kind]
            if len(hours) != values.shape[1]:
                values = values[:, hours]
            values *= scale
            values += expected
            if day == 0 and root is not None:
                values[:, 0] = root
            out[:, steps] = values if is_price else np.clip(values, *process.value_range)
            seen = np.column_stack([np.einsum("ph->p", values) / len(hours), values[:, -1]])
            state = course.advance(state, day, seen)
        return state


def _within(scale: Floats, expected: Floats, reach: Floats, limits: Floats) -> Floats:
    """The scale, cut so that no shock within `reach` takes a price beyond `limits`.

    Cutting the prices themselves would move their expectation; cutting the scale does not.
    """
    room = np.minimum((limits[0] - expected) / reach[0], (limits[1] - expected) / reach[1])
    return np.asarray(np.clip(room, 0, scale))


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
