"""A finite set of paths with probabilities."""

from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.calendar import DEFAULT_ZONE, HOUR, local_text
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
        return int(self.values.shape[0])

    @property
    def steps(self) -> int:
        return int(self.values.shape[1])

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


def component_index(name: str, components: tuple[str, ...]) -> int:
    """Where a component stands, whatever its letter case."""
    for known in (components, tuple(c.lower() for c in components)):
        if name in known:
            return known.index(name)
    raise InputError(
        f"the component {name!r} is needed{suggestion(name, components)}, but there are only "
        f"{', '.join(components) or 'none'}: import the data again with a column of that name"
    )
