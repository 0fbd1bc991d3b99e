"""The assets together. They meet only at the balances of power, heat and gas.

The markets close those of power and gas, and the boiler that of heat, so none needs a variable:
each asset's power and gas are priced where they flow.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from hedgetree.services.assets.base import Asset, AssetStep, Flows, Term, is_none, total
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid

S = TypeVar("S", bound=AssetStep)


class Entry(NamedTuple):
    """An asset at one step. `cash` is in EUR, and `sells` is what it leaves to sell per hour, by
    the price that this fetches. `emits` is in t/h."""

    asset: Asset
    flows: Flows
    sells: Mapping[str, Term]
    cash: Term
    emits: Term


def write_business(
    portfolio: Portfolio, step_of: Callable[[Asset, Term], S]
) -> Iterator[tuple[S, Entry]]:
    """Write each asset at the step that `step_of(asset, heat left)` makes for it."""
    heat_left: Term = 0.0
    for asset in portfolio.assets:
        here = step_of(asset, heat_left)
        flows = asset.write(here)
        heat_left = heat_left if is_none(flows.heat) else heat_left - flows.heat
        sells, cash = {} if is_none(flows.power) else {"spot": flows.power}, flows.cash
        emits: Term = 0.0
        if portfolio.gas and not is_none(flows.gas):
            surcharge, emissions = portfolio.gas.paid_by(asset, here)
            sells["gas"], cash = flows.gas, cash + surcharge * flows.gas
            if portfolio.gas.most_emissions(asset):
                sells["co2"] = emissions * flows.gas
                emits = -sells["co2"]
        sells |= {name: total([sells.get(name, 0.0), rate]) for name, rate in flows.indexed.items()}
        cash = sum((here.data(name) * rate for name, rate in sells.items()), cash)
        hours = here.grid.step_hours
        yield here, Entry(asset, flows, sells, cash if hours == 1 else hours * cash, emits)


class View(ABC):
    """The data that assets see on `steps` of the business's `grid`, on a tree or on paths."""

    def __init__(self, portfolio: Portfolio, grid: Grid, steps: slice) -> None:
        self.portfolio, self.grid, self.steps = portfolio, grid, steps
        self._known: dict[str, Term] = {} if portfolio.has_heat else {"heat": 0.0}

    @abstractmethod
    def so_far(self, component: str) -> Floats:
        """(paths, steps), from the first step of the business to the last of these."""

    @abstractmethod
    def _component(self, name: str) -> Floats: ...

    @abstractmethod
    def _by_step(self, values: Floats) -> Floats: ...

    def data(self, source: str | Term) -> Term:
        if not isinstance(source, str):
            return self._by_step(source) if np.ndim(source) else source
        if source not in self._known:
            self._known[source] = self._component(source)
        return self._known[source]

    def fuel(self, unit: Asset) -> Term:
        if (gas := self.portfolio.gas) is None:
            return 0.0
        if (key := f"fuel of {unit.place}") not in self._known:
            surcharge, emissions = gas.paid_by(unit, self)
            allowances = self.data("co2") * emissions if self.portfolio.has_co2 else 0.0
            self._known[key] = surcharge + (self.data("gas") + allowances)
        return self._known[key]
