"""The fitted model of prices, demand and shares, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import PROFILES, Quotes, deliveries
from hedgetree.services.domain.scenario_set import component_index
from hedgetree.services.domain.shifts import Shift
from hedgetree.services.scenarios.sampling.days import Days
from hedgetree.services.scenarios.sampling.fuels import HIDDEN, CostIndex, Fuel
from hedgetree.services.scenarios.sampling.history import COMPONENTS, FUELS, ROLES
from hedgetree.services.scenarios.sampling.process import Course, Process
from hedgetree.services.scenarios.sampling.quotes import QuoteShift, quoted_deliveries
from hedgetree.services.scenarios.sampling.volatility import Volatility

FORMAT = 2
"""Format 1 is the case of `COMPONENTS` and a cost index without fuels, with no turbulence and no
patterns."""
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The model of paths that begin at local midnight of `start`.

    Every component but the fuels has a process. That of spot describes its ratio to the cost
    `index`, and is independent of the fuels, so the expected price is the product of the two.
    Its shocks are multiplied by the `turbulence`.

    Row i of every process's shocks comes from the same day, `shock_dates[i]`, and is drawn with a
    probability in proportion to `shock_weights[i]`. `history_ends` holds, for each process, the
    day after the last one that its state has seen.
    """

    start: date
    zone: str
    processes: Mapping[str, Process]
    history_ends: Times
    shock_dates: Times
    shock_weights: Floats
    index: CostIndex = field(default_factory=CostIndex)
    turbulence: Volatility | None = None
    shifts: Mapping[str, QuoteShift] = field(default_factory=dict)

    @property
    def components(self) -> tuple[str, ...]:
        named = [name for name in ROLES if name in self.processes or name in self.index.fuels]
        return (*named, *(name for name in self.processes if name not in ROLES))

    def days(self, end: date) -> Days:
        return Days.between(self.start, end, self.zone)

    def shift(self, component: str) -> QuoteShift:
        return self.shifts.get(component) or QuoteShift()

    def is_quoted(self, name: str) -> bool:
        return bool(len(self.shift("spot" if name == HIDDEN else name).prices))

    def unseen_days(self, component: str) -> Days | None:
        """The days between the end of a process's history and the start, if there are any."""
        end = self.history_ends[list(self.processes).index(component)].item()
        return None if end == self.start else Days.between(end, self.start, self.zone)

    def expected_start(self, component: str = "spot") -> Floats:
        """A process's expected state at the start."""
        process, unseen = self.processes[component], self.unseen_days(component)
        if unseen is None:
            return process.state
        return np.asarray(Course(process, unseen).expected_states(process.state)[-1])

    def fuel_loadings(self, component: str, days: Days) -> Floats:
        """Each day's price of a fuel, or its cost index for spot, per unit of (factors, 1)."""
        loadings = np.zeros((len(days), self.index.size + 1))
        loadings[:, -1] = self.index.base * (component == "spot")
        for name, fuel in self.index.fuels.items():
            factor = self.shift(name).over(len(days.times))[0][days.first_step[:-1]]
            weight = fuel.weight if component == "spot" else name == component
            loadings[:, self.index.columns[name].start] = weight * factor
        return loadings

    def expected_prices(self, end: date, component: str = "spot") -> Floats:
        """The value of each step, as expected at the start."""
        name, days = self.components[component_index(component, self.components)], self.days(end)
        expected = np.ones(len(days.times))
        if name in self.processes:
            course = Course(self.processes[name], days)
            states = course.expected_states(self.expected_start(name))[days.day]
            expected = np.einsum("ts,st->t", states, course.loadings)
        if name == "spot" or name in FUELS:
            factors = self.index.expected(len(days))[1:]
            expected *= np.sum(self.fuel_loadings(name, days) * factors, axis=1)[days.day]
        factor, offset = (1.0, 0.0) if name in FUELS else self.shift(name).over(len(expected))
        return np.asarray(expected * factor + offset)

    def with_quotes(self, quotes: Quotes, end: date) -> "FittedModel":
        """The model whose expected price of each quoted monthly product is its quote.

        Fuels come first, so power without quotes of its own follows theirs.
        """
        model, grid = replace(self, shifts={}), Grid.between(self.start, end, self.zone)
        for name, quoted in quoted_deliveries(quotes, grid, self.components).items():
            shift = QuoteShift.to(quotes, quoted, model.expected_prices(end, name), grid)
            model = replace(model, shifts={**model.shifts, name: shift})
        return model

    def shifted(self, shift: Shift, end: date) -> "FittedModel":
        """The model with one component's level moved. Power follows a fuel.

        The same seed draws the same paths from it, but for the shift. An amount moves a fuel's
        expected price by that much and every path in proportion, so that prices stay positive.
        """
        name = self.components[shift.index_in(self.components)]
        grid = Grid.between(self.start, end, self.zone)
        factor, offset = self.shift(name).over(len(grid))
        if name in FUELS:
            expected = self.expected_prices(end, name)
            if shift.apply(expected).min() <= 0:
                raise InputError(
                    f"--shift {shift} leaves {name} no positive price, as it is expected to be "
                    f"as low as {expected.min():.2f}: shift by less"
                )
            factor = factor * shift.apply(expected) / expected
        else:
            factor, offset = (
                shift.apply(factor) if shift.in_percent else factor,
                shift.apply(offset),
            )
        moved = replace(self.shift(name), factor=factor, offset=offset, means=np.zeros(0))
        model = replace(self, shifts={**self.shifts, name: moved})
        products, shifts = {d.product: d for d in deliveries(grid, PROFILES)}, {}
        for name, own in model.shifts.items():
            expected = model.expected_prices(end, name)
            prices = [
                products[p].mean(expected) if p in products else q for p, q in own.quotes.items()
            ]
            shifts[name] = replace(own, prices=np.array(prices, dtype=np.float64))
        return replace(model, shifts=shifts)

    def to_arrays(self) -> Arrays:
        """Everything but the zone, as float64 and int64 arrays of at least one dimension."""
        arrays: Arrays = {
            "format": np.array([FORMAT if self.index.fuels else 1], dtype=np.int64),
            "start": np.array([self.start], dtype="datetime64[D]").astype(np.int64),
            "history_ends": self.history_ends.astype(np.int64),
            "shock_dates": self.shock_dates.astype(np.int64),
            "shock_weights": self.shock_weights,
        }
        parts: dict[str, Any] = dict(self.processes)
        parts |= {_shift_key(name): shift for name, shift in self.shifts.items()}
        if self.index.fuels:
            parts |= {"cost index": self.index, "price turbulence": self.turbulence}
            parts |= self.index.fuels
            for place, name in enumerate(self.processes):
                arrays[f"{name}.place"] = np.array([place], dtype=np.int64)
        for name, part in parts.items():
            arrays |= _stored(name, part)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], zone: str) -> "FittedModel":
        if (found := arrays["format"].item()) > FORMAT:
            raise InputError(
                f"the stored scenario model has format {found}, but this hedgetree reads formats "
                f"up to {FORMAT}: upgrade hedgetree"
            )
        part = partial(_restored, arrays)
        places = {k.removesuffix(".place"): v.item() for k, v in arrays.items() if ".place" in k}
        names = sorted(places, key=places.__getitem__) or COMPONENTS
        fuels = {n: part(n, Fuel) for n in (HIDDEN, *FUELS) if f"{n}.mixing" in arrays}
        shifted = [name for name in (*FUELS, *names) if f"{_shift_key(name)}.factor" in arrays]
        return cls(
            start=arrays["start"].astype("datetime64[D]").item(),
            zone=zone,
            processes={name: part(name, Process) for name in names},
            history_ends=arrays["history_ends"].astype("datetime64[D]"),
            shock_dates=arrays["shock_dates"].astype("datetime64[D]"),
            shock_weights=arrays["shock_weights"],
            index=replace(part("cost index", CostIndex), fuels=fuels),
            turbulence=part("price turbulence", Volatility) if fuels else None,
            shifts={name: part(_shift_key(name), QuoteShift) for name in shifted},
        )


def _stored(name: str, part: Any) -> Arrays:
    """A dataclass's numbers, by `name.field`; its empty arrays and its mappings are left out."""
    arrays: Arrays = {}
    for item in fields(part):
        key, value = f"{name}.{item.name}", getattr(part, item.name)
        if isinstance(value, Volatility):
            arrays |= _stored(key, value)
        elif not isinstance(value, Mapping) and np.size(value):
            arrays[key] = np.atleast_1d(value)
    return arrays


def _restored(arrays: Mapping[str, NDArray[Any]], name: str, kind: type[Any]) -> Any:
    """The reverse of `_stored`. What is absent keeps its default."""
    given = {}
    for item in fields(kind):
        key = f"{name}.{item.name}"
        if item.type is Volatility:
            given[item.name] = _restored(arrays, key, Volatility)
        elif key in arrays:
            given[item.name] = arrays[key].item() if item.type is float else arrays[key]
    return kind(**given)


def _shift_key(component: str) -> str:
    return "shift" if component == "spot" else f"{component} shift"
