"""Samples: paths drawn from a fitted model, or the one that really happened."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Recycler
from hedgetree.services.domain.chunks import Blocks, Chunks
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import deliveries
from hedgetree.services.domain.scenario_set import ScenarioSet, UnheldSet
from hedgetree.services.scenarios.sampling.drawing import Drawer, Draws, Stream
from hedgetree.services.scenarios.sampling.fuels import HIDDEN
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import season_on
from hedgetree.services.scenarios.sampling.quotes import offsets

MOST_VALUES = 10_000 * 8_784 * 3 * 2
CHUNK_VALUES = 3_000_000
MOST_CHUNK_PATHS = 2_000
ROUNDING = 1e-9
"""How far rounding may move a path's sum, as a share of the component's largest."""
WORKED_PATHS, WORKED_VALUES = 96, 6_000_000
"""Paths are drawn, priced and dispatched about so many at a time, or more if they are short. With
fewer, a day is mostly Python's overhead. Only so many values of a component take fewer."""
_TILE = 48
"""Matrix products round a row by its place in a tile of rows. These are whole tiles."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios with the model that they came from.

    Forward prices at any time follow from the prices seen until then and from `state`: `start`
    is each path's price state at the start, (paths, state); `factors` are the fuels' on each day,
    (paths, days, factors), where the model has any; and `offset` is what was added to each step's
    spot prices to make the sample's own means meet the quotes, (steps,). Paths that are not held
    come from their `draw`.
    """

    model: FittedModel
    scenarios: ScenarioSet
    state: Mapping[str, Floats]
    draw: "Draw | None" = None

    @property
    def end(self) -> date:
        return self.model.start + timedelta(round(self.scenarios.steps / 24))

    @property
    def factors(self) -> Floats:
        none = np.empty((self.scenarios.count, (self.end - self.model.start).days, 0))
        return self.state.get("factors", none)

    def part(self, paths: slice) -> "Sample":
        """Some of the paths, equally likely."""
        values = self.scenarios.values[paths].transpose(2, 0, 1)
        return Sample(self.model, _scenario_set(values, self.model, self.end), self._state(paths))

    def first(self, count: int) -> "Sample":
        """The first paths, with their probabilities as they are, and no more held than these."""
        return replace(self, scenarios=self.scenarios.first(count), state=self._state(slice(count)))

    def parts(self) -> Chunks["Sample"]:
        """All the paths, in chunks."""
        if self.draw and not self.scenarios.is_held:
            return self.draw.parts(self.scenarios.count)
        return Chunks(self.part, _worked(self.scenarios.count, self.scenarios.steps))

    def _state(self, paths: slice) -> dict[str, Floats]:
        return {name: one if name == "offset" else one[paths] for name, one in self.state.items()}


class OtherPathsError(JobError):
    """Paths that were drawn again do not have the sums that they had."""


class Draw:
    """The paths of one `sample`, to be made all at once, or chunk by chunk as often as needed.

    The arrays of `state` are the sample's. They and the `sums`, (paths, components, 2), are filled
    as the paths are first made. Each later making is checked against the sums.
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
        self.shape = (count, steps, width)
        self._chunks = [
            part for c in chunks(count, steps) for part in _worked(c.stop - c.start, steps, c.start)
        ]
        self._factors = np.empty((count, len(drawer.days), model.index.size))
        dice = drawer.dice()
        for paths in chunks(count, len(drawer.days) * 8):
            self._factors[paths] = drawer.factors(dice.fuels(paths.stop - paths.start))
        for name, columns in model.index.columns.items():
            if model.is_quoted(name):
                own = self._factors[:, :, columns]
                own *= drawer.pricing.expected[:, columns] / own.mean(axis=0)
        size = len(model.processes["spot"].state)
        self.state = {"start": np.empty((count, size)), "offset": np.zeros(steps)}
        self.state |= {"factors": self._factors} if model.index.fuels else {}
        self.sums = np.full((count, width, 2), np.nan)
        self._bounds = np.full((2, steps, width), np.nan)
        self._means = {k: model.shift(name).means for k, name in enumerate(model.components)}
        self._means = {k: means[:steps] for k, means in self._means.items() if len(means) >= steps}
        self._corrections = _Corrections(self.state["offset"], model.is_quoted("spot"), {})
        self._is_settled = not (model.is_quoted("spot") or self._means)

    def whole(self) -> Sample:
        count, steps, width = self.shape
        values = np.empty((width, count, steps))
        with progress.task("Sampling scenarios", count) as advance:
            for some in self._unsettled(width, values):
                advance(some.shape[1])
        if not self._is_settled:
            self._settle([values])
        for paths in self._chunks:
            _finish(values[:, paths], self.sums[paths], self._corrections)
        return Sample(self.model, _scenario_set(values, self.model, self.end), self.state)

    def unheld(self) -> Sample:
        """The sample of `whole`, whose values are made as they are read."""
        count, steps, width = self.shape
        like = _scenario_set(np.broadcast_to(np.nan, (width, count, steps)), self.model, self.end)
        scenarios = UnheldSet.of(like, Blocks(self.shape, self._blocks), self._bounds)
        return Sample(self.model, scenarios, self.state, self)

    def parts(self, count: int) -> Chunks[Sample]:
        """The first so many paths. Once all have been made, any process can make them again."""
        if not self._is_settled:
            self._settle(self._unsettled(1 + max(self._means, default=0)))
        (_, steps, width), dice = self.shape, self._drawer.dice()
        own = [paths for paths in self._chunks if paths.start < count]
        rows = self._factors, self.state["start"], self.sums
        seeds = (
            (dice.draws(paths.stop - paths.start), *(r[paths] for r in rows), count - paths.start)
            for paths in own
        )
        memory = _recycler(width, own, steps)
        make = partial(_part, self._drawer, self.end, memory, self._corrections)
        return Chunks(make, seeds, 0 if np.isnan(self._bounds).any() else len(own))

    def _blocks(self, count: int) -> Chunks[Floats]:
        blocks = self.parts(count).then(attrgetter("scenarios.values"))
        if count == self.shape[0] and np.isnan(self._bounds).any():
            return blocks.then(partial(self._bound, []))
        return blocks

    def _bound(self, found: list[Floats], values: Floats) -> Floats:
        """Note the bounds, once the last chunk's are `found`."""
        found += values.min(axis=0), values.max(axis=0)
        if len(found) == 2 * len(self._chunks):
            self._bounds[:] = np.min(found, axis=0), np.max(found, axis=0)
        return values

    def _unsettled(self, width: int, out: Floats | None = None) -> Iterator[Floats]:
        dice, memory = self._drawer.dice(), _recycler(width, self._chunks, self.shape[1])
        for paths in self._chunks:
            shape = (width, paths.stop - paths.start, self.shape[1])
            values = memory.empty(shape) if out is None else out[:, paths]
            draws = dice.draws(shape[1])
            self.state["start"][paths] = self._drawer.fill(values, self._factors[paths], draws)
            yield values

    def _settle(self, chunks: Iterable[Floats]) -> None:
        """Find the offset that takes these paths' mean prices to the quotes, and the scales that
        take their mean demands to the own volumes."""
        totals = {place: np.zeros(self.shape[1]) for place in (0, *self._means)}
        for values in chunks:
            totals = {place: sum(values[place], total) for place, total in totals.items()}
        means = {place: total / self.shape[0] for place, total in totals.items()}
        products = deliveries(Grid.of(self._drawer.days.times, self.model.zone))
        self.state["offset"][:] = offsets(self.model.shift("spot").quotes, means[0], products)
        for place, own in self._means.items():
            self._corrections.scales[place] = own / np.maximum(means[place], 1e-9)
        self._is_settled = True


class _Corrections(NamedTuple):
    """What a sample adds to its prices if they are quoted, and multiplies components by."""

    offset: Floats
    is_quoted: bool
    scales: dict[int, Floats]


def _part(
    drawer: Drawer,
    end: date,
    memory: Recycler,
    corrections: _Corrections,
    seed: tuple[Draws, Floats, Floats, Floats, int],
) -> Sample:
    """At most `count` paths of a `Draw`, given their rows of its arrays."""
    draws, factors, start, sums, count = seed
    values = memory.empty((sums.shape[1], len(sums), len(drawer.days.times)))
    start[:] = drawer.fill(values, factors, draws)
    _finish(values, sums, corrections)
    state = {"start": start[:count], "offset": corrections.offset, "factors": factors[:count]}
    return Sample(drawer.model, _scenario_set(values[:, :count], drawer.model, end), state)


def _finish(values: Floats, sums: Floats, corrections: _Corrections) -> None:
    """Apply the corrections, and note or check the sums."""
    if corrections.is_quoted:
        values[0] += corrections.offset
    for place, scale in corrections.scales.items():
        values[place] *= scale
    found = path_sums(values)
    if np.isnan(sums).all():
        sums[:] = found
    elif not np.all(np.abs(found - sums) <= ROUNDING * np.abs(sums).max(axis=(0, 2))[:, None]):
        raise OtherPathsError("drawing the scenarios again gave other paths than before")


def path_sums(values: Floats) -> Floats:
    """From (components, paths, steps), each path's sum, and its sum under weights that tell the
    steps apart, (paths, components, 2). Stored samples hold these, so they never change."""
    steps = np.arange(values.shape[2])
    weights = np.column_stack([np.ones(len(steps)), steps * 7919 % 1009 / 1009])
    return np.asarray(values @ weights).transpose(1, 0, 2)


def sample(model: FittedModel, end: date, count: int, seed: int) -> Sample:
    """`count` equally likely paths up to local midnight of `end`, with a common step 0."""
    return Draw(model, end, count, seed).whole()


def fresh_samples(
    model: FittedModel, end: date, count: int, seed: int, stream: Stream = Stream.EVALUATION
) -> Chunks[Sample]:
    """`count` paths in chunks, independent of every `sample` and left exactly as drawn."""
    drawer = Drawer(model, end, count, seed, stream)
    dice, parts = drawer.dice(), _worked(count, steps := len(drawer.days.times))
    make = partial(_fresh, drawer, end, _recycler(len(model.components), parts, steps))
    counts = (paths.stop - paths.start for paths in parts)
    return Chunks(make, ((dice.fuels(n), dice.draws(n)) for n in counts), len(parts))


def _fresh(drawer: Drawer, end: date, memory: Recycler, seed: tuple[Floats, Draws]) -> Sample:
    model, factors, steps = drawer.model, drawer.factors(seed[0]), len(drawer.days.times)
    values = memory.empty((len(model.components), len(factors), steps))
    state = {"start": drawer.fill(values, factors, seed[1]), "offset": np.zeros(steps)}
    return Sample(model, _scenario_set(values, model, end), state | {"factors": factors})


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
    """Runs of paths that are small enough to work on at once. A sample is drawn in parts of these,
    and the last bits of its values depend on them."""
    size = min(max(CHUNK_VALUES // steps, 1), MOST_CHUNK_PATHS)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _worked(count: int, steps: int, first: int = 0) -> list[slice]:
    size = max(min(WORKED_PATHS, WORKED_VALUES // steps), CHUNK_VALUES // 3 // steps, _TILE)
    size = min(size // _TILE * _TILE, MOST_CHUNK_PATHS)
    starts = [*range(first, first + max(count - size // 4, 1), size), first + count]
    return [slice(*each) for each in pairwise(starts)]


def _recycler(width: int, parts: list[slice], steps: int) -> Recycler:
    return Recycler(width * max(each.stop - each.start for each in parts) * steps)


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
