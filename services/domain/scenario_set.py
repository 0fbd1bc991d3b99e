"""A finite set of paths with probabilities."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.calendar import DEFAULT_ZONE, HOUR, local_text
from hedgetree.services.domain.chunks import Blocks, Chunks
from hedgetree.services.domain.errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """The paper's ξ^i and p_i.

    `values` is (scenarios, steps, components), in any memory order. `times` holds each step's
    start, where steps have times; `timezone` is the zone of their calendar.
    """

    values: Floats
    probabilities: Floats
    labels: tuple[str, ...]
    components: tuple[str, ...]
    times: Times | None = None
    timezone: str = DEFAULT_ZONE

    @property
    def count(self) -> int:
        return int(self.blocks.shape[0])

    @property
    def steps(self) -> int:
        return int(self.blocks.shape[1])

    @property
    def is_held(self) -> bool:
        return "values" in vars(self)

    @property
    def blocks(self) -> Blocks:
        """The values, for work that needs only some scenarios at a time."""
        rows = self.values.__getitem__
        return Blocks(self.values.shape, lambda count: Chunks(rows, [slice(count)]))

    @property
    def extremes(self) -> "ScenarioSet | None":
        """Where that saves making the values: each step's lowest and highest, as two scenarios."""
        return None

    def first(self, count: int | None) -> "ScenarioSet":
        """The first scenarios, with their probabilities as they are."""
        some = {name: getattr(self, name)[:count] for name in ("values", "probabilities", "labels")}
        return replace(self, **some)

    def component(self, name: str) -> Floats:
        """One component's paths, (scenarios, steps)."""
        return self.values[:, :, component_index(name, self.components)]

    def part(self, paths: Ints) -> "ScenarioSet":
        """Some of the paths, with their probabilities as they are."""
        labels = tuple(self.labels[path] for path in paths)
        chances = self.probabilities[paths]
        return replace(self, values=self.values[paths], probabilities=chances, labels=labels)

    def with_root(self) -> "ScenarioSet":
        """With one more step before the first, at which all have the first step's mean."""
        root, times = self.probabilities @ self.values[:, 0], self.times
        values = np.concatenate([np.tile(root, (self.count, 1, 1)), self.values], axis=1)
        if times is not None:
            times = np.append(times[0] - (times[1] - times[0] if len(times) > 1 else HOUR), times)
        return replace(self, values=values, times=times)

    def describe(self, path: int, step: int) -> str:
        """`2025-01-14 07:00 (scenario 318)`, for messages."""
        when = f"step {step}" if self.times is None else local_text(self.times[step], self.timezone)
        return f"{when} (scenario {self.labels[path]})"


class UnheldSet(ScenarioSet):
    """Scenarios whose values are made anew for each reading of `blocks`. Whoever asks for `values`
    gets them all the same, and from then on they are held."""

    _source: Blocks
    _bounds: Floats | None = None

    @classmethod
    def of(cls, like: ScenarioSet, source: Blocks, bounds: Floats | None) -> "UnheldSet":
        """`bounds` are the values of `extremes`, and NaN until they are known."""
        made = object.__new__(cls)
        vars(made).update({f.name: getattr(like, f.name) for f in fields(cls)[1:]})
        vars(made).update(_source=source, _bounds=bounds)
        return made

    def __getattr__(self, name: str) -> Any:
        if name != "values" or "_source" not in vars(self):
            raise AttributeError(name)
        (count, steps, width), done = self._source.shape, 0
        values = np.empty((width, count, steps)).transpose(1, 2, 0)
        for block in self._source.read():
            values[done : done + len(block)] = block
            done += len(block)
        vars(self)["values"] = values
        return values

    @property
    def blocks(self) -> Blocks:
        return super().blocks if self.is_held else self._source

    @property
    def extremes(self) -> ScenarioSet | None:
        if self.is_held or self._bounds is None or np.isnan(self._bounds).any():
            return None
        rest = self.components, self.times, self.timezone
        return ScenarioSet(self._bounds, np.full(2, 0.5), ("lowest", "highest"), *rest)

    def first(self, count: int | None) -> ScenarioSet:
        if count is None or count >= self.count:
            return self
        if self.is_held:
            return ScenarioSet(*(getattr(self, each.name) for each in fields(self))).first(count)
        source = replace(self._source, shape=(count, *self._source.shape[1:]))
        made = self.of(self, source, None)
        vars(made).update(probabilities=self.probabilities[:count], labels=self.labels[:count])
        return made


def component_index(name: str, components: tuple[str, ...]) -> int:
    """Where a component stands, whatever its letter case."""
    for known in (components, tuple(c.lower() for c in components)):
        if name in known:
            return known.index(name)
    raise InputError(
        f"the component {name!r} is needed{suggestion(name, components)}, but there are only "
        f"{', '.join(components) or 'none'}: import the data again with a column of that name"
    )
