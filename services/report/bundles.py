"""Many long paths, thinned to what a chart can show without losing an extreme."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times

MOST_PATHS = 60
MOST_POINTS = 8000
MOST_SPANS = 200


@dataclass(frozen=True, eq=False)
class Clock:
    """A horizon. `local` is the wall-clock time of each step, where steps have times."""

    steps: int
    local: Times | None
    zone: str

    @classmethod
    def of(cls, steps: int, times: Times | None, zone: str) -> "Clock":
        return cls(steps, None if times is None else calendar.to_local(times, zone), zone)


class Line(NamedTuple):
    """Values at some steps. NaN lifts the pen."""

    steps: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Bundle:
    """`drawn` of `count` paths as one line, and the mean and the extremes of all of them.

    `ends` and `probabilities` are each path's last value and chance. The run has `left_out` more
    scenarios, of which the bundle knows nothing.
    """

    paths: Line
    mean: Line
    low: Line
    high: Line
    drawn: int
    ends: Floats
    probabilities: Floats
    left_out: int = 0

    @property
    def count(self) -> int:
        return len(self.ends)


def thin(line: Line, span: int) -> Line:
    """Both ends, and the lowest and the highest point of every `span` points, in order."""
    size = len(line.values)
    if span <= 2:
        return line
    blocks = np.pad(line.values, (0, -size % span), mode="edge").reshape(-1, span)
    starts = np.arange(len(blocks)) * span
    extremes = [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]
    kept = np.unique(np.concatenate([[0, size - 1], *extremes]))
    return Line(line.steps[kept], line.values[kept])


def joined(lines: list[Line]) -> Line:
    steps = [np.append(line.steps, line.steps[-1]) for line in lines]
    return Line(np.concatenate(steps), np.concatenate([np.append(v, np.nan) for _, v in lines]))


def bundle(values: Floats, probabilities: Floats, steps: Ints | None = None) -> Bundle:
    """`values` is (paths, steps). What a path shares with the one before it is drawn once."""
    length = values.shape[1]
    steps = np.arange(length) if steps is None else steps
    rows = values[_chosen(values)]
    differs = rows[1:] != rows[:-1]
    partings = np.where(differs.any(axis=1), differs.argmax(axis=1), length)
    starts = np.maximum(np.append(0, partings) - 1, 0)
    finest = -(-length // MOST_SPANS)
    span = max(finest, -(-2 * int((length - starts).sum()) // MOST_POINTS))
    own = [thin(Line(steps[s:], row[s:]), span) for row, s in zip(rows, starts, strict=True)]
    mean = probabilities @ values / probabilities.sum()
    summaries = (thin(Line(steps, v), finest) for v in (mean, values.min(0), values.max(0)))
    middle, low, high = summaries
    return Bundle(joined(own), middle, low, high, len(rows), values[:, -1].copy(), probabilities)


def _chosen(values: Floats) -> Ints:
    """The paths with the lowest and highest point, and others spread evenly by where they end."""
    if len(values) <= MOST_PATHS:
        return np.arange(len(values))
    ranks = np.linspace(0, len(values) - 1, MOST_PATHS - 2).round().astype(np.int64)
    extremes = [values.min(axis=1).argmin(), values.max(axis=1).argmax()]
    return np.unique(np.append(np.argsort(values[:, -1], kind="stable")[ranks], extremes))
