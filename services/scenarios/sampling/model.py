"""The fitted model of spot price, load and heat, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.scenarios.sampling.days import Days
from hedgetree.services.scenarios.sampling.history import COMPONENTS
from hedgetree.services.scenarios.sampling.process import Course, Process
from hedgetree.services.scenarios.sampling.quotes import QuoteShift

FORMAT = 1
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A process for each of `COMPONENTS`, for paths that begin at local midnight of `start`.

    Row i of every process's shocks comes from the same day, `shock_dates[i]`, and is drawn with a
    probability in proportion to `shock_weights[i]`. `history_ends` holds, for each component, the
    day after the last one that its state has seen.
    """

    start: date
    zone: str
    processes: tuple[Process, ...]
    history_ends: Times
    shock_dates: Times
    shock_weights: Floats
    shift: QuoteShift = field(default_factory=QuoteShift)

    def days(self, end: date) -> Days:
        return Days.between(self.start, end, self.zone)

    def unseen_days(self, component: int) -> Days | None:
        """The days between the end of a component's history and the start, if there are any."""
        end = self.history_ends[component].item()
        return None if end == self.start else Days.between(end, self.start, self.zone)

    def expected_start(self, component: int = 0) -> Floats:
        """A component's expected state at the start, (3,)."""
        process, unseen = self.processes[component], self.unseen_days(component)
        if unseen is None:
            return process.state
        return np.asarray(Course(process, unseen).expected_states(process.state)[-1])

    def expected_prices(self, end: date) -> Floats:
        """The spot price of each step, as expected at the start."""
        course = Course(self.processes[0], self.days(end))
        states = course.expected_states(self.expected_start())[course.days.day]
        factor, offset = self.shift.over(len(states))
        return np.asarray(np.einsum("ts,st->t", states, course.loadings) * factor + offset)

    def with_quotes(self, quotes: Quotes, end: date) -> "FittedModel":
        """The model whose expected price of each quoted product is its quote."""
        expected = replace(self, shift=QuoteShift()).expected_prices(end)
        return replace(self, shift=QuoteShift.to(quotes, expected, self.days(end).times, self.zone))

    def to_arrays(self) -> Arrays:
        """Everything but the zone, as float64 and int64 arrays of at least one dimension."""
        arrays: Arrays = {
            "format": np.array([FORMAT], dtype=np.int64),
            "start": np.array([self.start], dtype="datetime64[D]").astype(np.int64),
            "history_ends": self.history_ends.astype(np.int64),
            "shock_dates": self.shock_dates.astype(np.int64),
            "shock_weights": self.shock_weights,
        }
        parts: dict[str, Process | QuoteShift] = dict(zip(COMPONENTS, self.processes, strict=True))
        if self.shift.quotes:
            parts["shift"] = self.shift
        for name, part in parts.items():
            for item in fields(part):
                arrays[f"{name}.{item.name}"] = np.atleast_1d(getattr(part, item.name))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], zone: str) -> "FittedModel":
        if (found := arrays["format"].item()) != FORMAT:
            raise InputError(
                f"the stored scenario model has format {found}, but this hedgetree reads format "
                f"{FORMAT}: upgrade hedgetree"
            )

        def part(name: str, kind: type[Process | QuoteShift]) -> dict[str, Any]:
            stored = {item: arrays[f"{name}.{item.name}"] for item in fields(kind)}
            return {k.name: v.item() if k.type is float else v for k, v in stored.items()}

        return cls(
            start=arrays["start"].astype("datetime64[D]").item(),
            zone=zone,
            processes=tuple(Process(**part(name, Process)) for name in COMPONENTS),
            history_ends=arrays["history_ends"].astype("datetime64[D]"),
            shock_dates=arrays["shock_dates"].astype("datetime64[D]"),
            shock_weights=arrays["shock_weights"],
            shift=QuoteShift(**(part("shift", QuoteShift) if "shift.factor" in arrays else {})),
        )
