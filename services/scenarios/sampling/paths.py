"""Samples: paths drawn from a fitted model, or the one that really happened."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.ahead import ahead
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import deliveries
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.sampling.drawing import Drawer, Pricing, Stream
from hedgetree.services.scenarios.sampling.fuels import HIDDEN
from hedgetree.services.scenarios.sampling.history import FUELS
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import season_on
from hedgetree.services.scenarios.sampling.quotes import offsets

MOST_VALUES = 10_000 * 8_784 * 3 * 2
CHUNK_VALUES = 3_000_000
MOST_CHUNK_PATHS = 2_000
LONG_HORIZON = 15_000
"""Steps, beyond which fresh chunks are twice as large."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios with the model that they came from.

    Forward prices at any time follow from the prices seen until then and from `state`: `start`
    is each path's price state at the start, (paths, state); `factors` are the fuels' on each day,
    (paths, days, factors), where the model has any; and `offset` is what was added to each step's
    spot prices to make the sample's own means meet the quotes, (steps,).
    """

    model: FittedModel
    scenarios: ScenarioSet
    state: Mapping[str, Floats]

    @property
    def end(self) -> date:
        return self.model.start + timedelta(round(self.scenarios.steps / 24))

    @property
    def factors(self) -> Floats:
        none = np.empty((self.scenarios.count, (self.end - self.model.start).days, 0))
        return self.state.get("factors", none)

    def price_fuels(self) -> None:
        """Write the prices that the factors give into the scenarios."""
        days = self.model.days(self.end)
        pricing = Pricing(self.model, days)
        for name in set(FUELS) & set(self.model.components):
            daily, hourly = pricing.daily(name, self.factors), self.scenarios.component(name)
            for paths in chunks(*hourly.shape):
                hourly[paths] = daily[paths].take(days.day, axis=1)

    def part(self, paths: slice) -> "Sample":
        """Some of the paths, equally likely."""
        values = self.scenarios.values[paths].transpose(2, 0, 1)
        state = {name: one if name == "offset" else one[paths] for name, one in self.state.items()}
        return Sample(self.model, _scenario_set(values, self.model, self.end), state)


class Draw:
    """The paths of one `sample`, to be made all at once, or chunk by chunk as often as needed.

    The arrays of `state` are the sample's, and are filled as the paths are made.
    """

    def __init__(self, model: FittedModel, end: date, count: int, seed: int) -> None:
        self.model, self.end = model, end
        self._drawer = drawer = Drawer(model, end, count, seed, Stream.TRAINING)
        steps, width = len(drawer.days.times), len(model.components)
        if count * steps * width > MOST_VALUES:
            raise InputError(
                f"{count:,} scenarios of {steps:,} hours are too many to hold at once: draw at "
                f"most {MOST_VALUES // (steps * width):,}, or shorten the horizon"
            )
        self.shape, self._chunks = (count, steps, width), chunks(count, steps)
        self._factors = np.empty((count, len(drawer.days), model.index.size))
        for paths in chunks(count, len(drawer.days) * 8):
            self._factors[paths] = drawer.factors(paths.stop - paths.start)
        for name, columns in model.index.columns.items():
            if model.is_quoted(name):
                own = self._factors[:, :, columns]
                own *= drawer.pricing.expected[:, columns] / own.mean(axis=0)
        size = len(model.processes["spot"].state)
        self.state = {"start": np.empty((count, size)), "offset": np.zeros(steps)}
        self.state |= {"factors": self._factors} if model.index.fuels else {}
        self._means = {k: model.shift(name).means for k, name in enumerate(model.components)}
        self._means = {k: means[:steps] for k, means in self._means.items() if len(means) >= steps}
        self._scales: dict[int, Floats] = {}
        self._is_settled = not (model.is_quoted("spot") or self._means)

    def whole(self) -> Sample:
        count, steps, width = self.shape
        values = np.empty((width, count, steps))
        self._drawer.rewind()
        with progress.task("Sampling scenarios", count) as advance:
            for paths in self._chunks:
                self._fill(values[:, paths], paths)
                advance(paths.stop - paths.start)
        if self.model.is_quoted("spot") or self._means:
            self._settle([values])
            self._move(values)
        return Sample(self.model, _scenario_set(values, self.model, self.end), self.state)

    def outline(self) -> ScenarioSet:
        """The scenarios without their values."""
        count, steps, width = self.shape
        return _scenario_set(np.broadcast_to(np.nan, (width, count, steps)), self.model, self.end)

    def blocks(self) -> Iterator[Floats]:
        """The values of `whole`, as (some paths, steps, components)."""
        if not self._is_settled:
            self._settle(self._unsettled(1 + max(self._means, default=0)))
        for values in ahead(self._unsettled(self.shape[2])):
            self._move(values)
            yield values.transpose(1, 2, 0)

    def _unsettled(self, width: int) -> Iterator[Floats]:
        self._drawer.rewind()
        with progress.task("Sampling scenarios", self.shape[0]) as advance:
            for paths in self._chunks:
                values = np.empty((width, paths.stop - paths.start, self.shape[1]))
                self._fill(values, paths)
                yield values
                advance(paths.stop - paths.start)

    def _fill(self, values: Floats, paths: slice) -> None:
        self.state["start"][paths] = self._drawer.fill(values, self._factors[paths])

    def _settle(self, chunks: Iterable[Floats]) -> None:
        """Find the offset that takes these paths' mean prices to the quotes, and the scales that
        take their mean demands to the own volumes."""
        totals = {place: np.zeros(self.shape[1]) for place in (0, *self._means)}
        for values in chunks:
            totals = {place: sum(values[place], total) for place, total in totals.items()}
        means = {place: total / self.shape[0] for place, total in totals.items()}
        products = deliveries(Grid.of(self._drawer.days.times, self.model.zone))
        self.state["offset"][:] = offsets(self.model.shift("spot").quotes, means[0], products)
        self._scales = {k: own / np.maximum(means[k], 1e-9) for k, own in self._means.items()}
        self._is_settled = True

    def _move(self, values: Floats) -> None:
        values[0] += self.state["offset"]
        for place, scale in self._scales.items():
            values[place] *= scale


def sample(model: FittedModel, end: date, count: int, seed: int) -> Sample:
    """`count` equally likely paths up to local midnight of `end`, with a common step 0."""
    return Draw(model, end, count, seed).whole()


def fresh_samples(
    model: FittedModel, end: date, count: int, seed: int, stream: Stream = Stream.EVALUATION
) -> Iterator[Sample]:
    """`count` paths in chunks, independent of every `sample` and left exactly as drawn."""
    drawer = Drawer(model, end, count, seed, stream)
    steps = len(drawer.days.times)
    # No sample is in memory beside them, and a day of few paths is mostly Python's overhead.
    for paths in chunks(count, steps // 2 if steps > LONG_HORIZON else steps):
        values = np.empty((len(model.components), paths.stop - paths.start, steps))
        factors = drawer.factors(values.shape[1])
        state = {"start": drawer.fill(values, factors), "offset": np.zeros(steps)}
        yield Sample(model, _scenario_set(values, model, end), state | {"factors": factors})


def observed(model: FittedModel, end: date, values: Floats) -> Sample:
    """What really happened, (components, steps), as a sample of one path.

    Nobody recorded the fuels' far factors, so each day has the best guess from the prices so far.
    """
    days, index, scenarios = (
        model.days(end),
        model.index,
        _scenario_set(values[:, None], model, end),
    )
    factors = np.empty((1, len(days), index.size))
    for name, fuel in index.fuels.items():
        seen, (before, first) = "spot" if name == HIDDEN else name, fuel.expected(1)
        factor, offset = model.shift(seen).over(len(days.times))
        prices = days.summarise((scenarios.component(seen)[0] - offset) / factor)[:, 0]
        if name == HIDDEN:
            season = season_on(days.dates, model.processes["spot"].season)
            prices = index.track(first[0], prices / season)
        factors[0, :, index.columns[name]] = fuel.follow(before, prices)
    state = {"start": model.expected_start()[None], "offset": np.zeros(len(days.times))}
    return Sample(model, scenarios, state | {"factors": factors})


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
        model.components,
        calendar.horizon(model.start, end, model.zone),
        model.zone,
    )
