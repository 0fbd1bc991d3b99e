"""The physical business along each path: the assets act, and their own equations give the cash."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from hedgetree.services.assets.base import Asset, Offer, Term, Turn
from hedgetree.services.assets.business import Entry, refuse_negative_heat, write_business
from hedgetree.services.assets.futures import Exchange
from hedgetree.services.assets.numbers import Numbers
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.scenario_set import ScenarioSet

Volumes = Mapping[str, float]
"""The MW that were chosen today, such as each supply contract's, by name."""

DAYS_AT_ONCE = 4
"""So that the arrays of one chunk of paths stay in the processor's cache."""
UNMET_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Operations:
    """Flow 0 is the business without volumes, and each further flow is 1 MW of a volume.

    `cash` is in EUR, (flows, paths, steps). `needs` is the energy to buy in each product's
    delivery hours, (flows, paths, products). `unmet_heat` is each path's missing MWh of heat.
    """

    portfolio: Portfolio
    cash: Floats
    needs: Floats
    unmet_heat: Floats

    def wealth(self, volumes: Volumes) -> Floats:
        """z without futures, (paths, steps)."""
        cash: Floats = self.cash[0].copy()
        cash[:, 0] += self.portfolio.initial_cash
        for name, flow in zip(self.portfolio.volume_ranges, self.cash[1:], strict=True):
            if volumes[name]:
                cash += volumes[name] * flow
        return np.cumsum(cash, axis=1, out=cash)


def operate(portfolio: Portfolio, scenarios: ScenarioSet) -> Operations:
    """Heat that the plant cannot deliver is bought in, at the dearest heat price or cost."""
    grid, flows = grid_of(portfolio, scenarios), [None, *portfolio.volume_ranges]
    products = list(Exchange.of(portfolio.futures, grid).listings)
    weights = np.reshape([product.weights(grid) for product in products], (-1, len(grid)))
    cash = np.zeros((len(flows), scenarios.count, scenarios.steps))
    needs, unmet = np.zeros((*cash.shape[:2], len(products))), np.zeros(scenarios.count)
    for days, entries in run(portfolio, scenarios):
        delivering = np.flatnonzero(weights[:, days.steps].any(axis=1))
        for _, entry in entries:
            flow = flows.index(entry.asset.own_name if entry.asset.volume_range else None)
            cash[flow, :, days.steps] += entry.cash
            for price, rate in entry.sells.items():
                own = [k for k in delivering if products[k].component == price]
                needs[flow][:, own] -= rate @ weights[own, days.steps].T
        site, last = entries[-1]
        if portfolio.has_heat and (missing := site.heat_left - last.flows.heat).max() > 0:
            dearest = reduce(np.maximum, (asset.heat_rate(days) for asset in portfolio.assets))
            cash[0, :, days.steps] -= grid.step_hours * dearest * missing
            unmet += grid.step_hours * missing.sum(axis=1)
    return Operations(portfolio, cash, needs, unmet * (unmet > UNMET_TOLERANCE))


def run(
    portfolio: Portfolio, scenarios: ScenarioSet
) -> Iterator[tuple["Days", list[tuple[Numbers, Entry]]]]:
    """Every asset's decisions and flows, a few days at a time."""
    grid, assets = grid_of(portfolio, scenarios), portfolio.assets
    starts = [0, *calendar.period_starts(len(grid), grid.times, grid.zone, "day").tolist()]
    starts = starts[::DAYS_AT_ONCE]
    before: dict[int, dict[str, Floats]] = {id(asset): {} for asset in assets}
    for first, end in zip(starts, [*starts[1:], len(grid)], strict=True):
        days = Days(scenarios, grid, slice(first, end), portfolio)
        entries = list(write_business(portfolio, partial(days.site, before)))
        for site, entry in entries:
            site.refuse_broken_rules()
            before[id(entry.asset)] = {
                name: values[:, -1]
                for name, values in site.decisions.items()
                if np.ndim(values) == 2
            }
        yield days, entries


class Days:
    """Some whole days of some paths, and nothing later."""

    def __init__(self, scenarios: ScenarioSet, grid: Grid, steps: slice, portfolio: Portfolio):
        self.grid, self.steps, self._scenarios, self._assets = (
            grid,
            steps,
            scenarios,
            portfolio.assets,
        )
        self._data: dict[str, Term] = {} if portfolio.has_heat else {"heat": 0.0}
        self._offers: dict[int, list[Offer]] = {}

    def data(self, source: str | Floats) -> Term:
        if not isinstance(source, str):
            return source[self.steps]
        if source not in self._data:
            self._data[source] = np.ascontiguousarray(self.so_far(source)[:, self.steps])
        return self._data[source]

    def so_far(self, component: str) -> Floats:
        return self._scenarios.component(component)[:, : self.steps.stop]

    def site(self, before: Mapping[int, Mapping[str, Floats]], asset: Asset, heat: Term) -> Numbers:
        """Let an asset act on the `heat` that is left."""
        later = self._assets[[id(each) for each in self._assets].index(id(asset)) + 1 :]
        rivals = [
            offer
            for each in later
            if asset.outputs and asset.has_heat
            for offer in self._offered(each)
        ]
        last, shape = before[id(asset)], self.data("spot").shape
        acted = asset.act(Turn(self, heat, rivals, last))
        decisions = {name: np.broadcast_to(values, shape) for name, values in acted.items()}

        def earlier(name: str, initial: float) -> Floats:
            first = last[name] if last else np.full(shape[0], initial)
            return np.column_stack([first, decisions[name][:, :-1]])

        return Numbers(asset, self, heat, decisions, earlier)

    def _offered(self, asset: Asset) -> list[Offer]:
        if id(asset) not in self._offers:
            self._offers[id(asset)] = asset.offers(self)
        return self._offers[id(asset)]


def grid_of(portfolio: Portfolio, scenarios: ScenarioSet) -> Grid:
    return Grid.of(scenarios.times, portfolio.timezone, "scenarios")


def check_operable(portfolio: Portfolio, scenarios: ScenarioSet) -> None:
    """Refuse scenarios that the portfolio has no meaning on."""
    grid_of(portfolio, scenarios)
    if portfolio.has_heat:
        refuse_negative_heat(
            scenarios.component("heat"), lambda at: scenarios.describe(*divmod(at, scenarios.steps))
        )
