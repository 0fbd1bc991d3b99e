"""The physical business along each path: the assets act, and their own equations give the cash."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from hedgetree.services.assets.base import Asset, Offer, Term, Turn, is_none
from hedgetree.services.assets.business import Entry, View, write_business
from hedgetree.services.assets.checks import check_data, check_heat
from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.numbers import Numbers
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.scenario_set import ScenarioSet

Volumes = Mapping[str, float]
"""The MW that were chosen today, such as each supply contract's, by name."""

CARRIERS = ("power", "heat", "gas")
VALUES_AT_ONCE = 40_000
"""Days are run a few at a time, so that their arrays stay in the processor's cache."""
UNMET_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Operations:
    """Flow 0 is the business without volumes, and each further flow is 1 MW of a volume.

    `cash` is in EUR, (flows, paths, steps). `needs` is what must be bought in each listed month's
    delivery hours, (flows, paths, products). `energy` is the MWh that each asset gives, (assets,
    `CARRIERS`, paths), and `unmet_heat` each path's missing MWh of heat.
    """

    portfolio: Portfolio
    cash: Floats
    needs: Floats
    energy: Floats
    unmet_heat: Floats

    def wealth(self, volumes: Volumes) -> Floats:
        """z without futures, (paths, steps)."""
        cash: Floats = self.cash[0].copy()
        cash[:, 0] += self.portfolio.initial_cash
        for name, flow in zip(self.portfolio.volume_ranges, self.cash[1:], strict=True):
            if volumes[name]:
                cash += volumes[name] * flow
        return np.cumsum(cash, axis=1, out=cash)


def operate(
    portfolio: Portfolio, scenarios: ScenarioSet, exchange: Exchange | None = None
) -> Operations:
    """Heat that the plant cannot deliver is bought in, at the dearest heat price or cost."""
    exchange = exchange or Exchange.of(portfolio, grid_of(portfolio, scenarios))
    hours, steps, assets = (
        exchange.grid.step_hours,
        portfolio.mandate.steps(exchange.grid),
        portfolio.assets,
    )
    flows, count = [None, *portfolio.volume_ranges], scenarios.count
    prices, weights = np.array([p.component for p in exchange.listings]), exchange.weights[:, steps]
    cash, needs = (
        np.zeros((len(flows), count, scenarios.steps)),
        np.zeros((len(flows), count, len(prices))),
    )
    energy, unmet = np.zeros((len(assets), len(CARRIERS), count)), np.zeros(count)
    flow_of = [flows.index(asset.own_name if asset.volume_range else None) for asset in assets]
    for days, entries in run(portfolio, scenarios):
        delivers, earned = weights[:, days.steps].any(axis=1), cash[:, :, steps][:, :, days.steps]
        each_step = np.full(earned.shape[2], hours)
        for flow in range(len(flows)):
            joined = [entry for (_, entry), k in zip(entries, flow_of, strict=True) if k == flow]
            earned[flow] = reduce(np.add, (entry.cash for entry in joined))
            for price in {price for entry in joined for price in entry.sells}:
                own = np.flatnonzero(delivers & (prices == price))
                rate = reduce(np.add, (each.sells[price] for each in joined if price in each.sells))
                needs[flow][:, own] -= rate @ weights[own, days.steps].T
        for (_, entry), given in zip(entries, energy, strict=True):
            for total, rate in zip(given, entry.flows, strict=False):
                total += 0.0 if is_none(rate) else rate @ each_step
        here, last = entries[-1]
        if portfolio.has_heat and (missing := here.heat_left - last.flows.heat).max() > 0:
            dearest = reduce(np.maximum, (asset.heat_rate(days) for asset in assets))
            earned[0] -= hours * dearest * missing
            unmet += missing @ each_step
    return Operations(portfolio, cash, needs, energy, unmet * (unmet > UNMET_TOLERANCE))


def run(
    portfolio: Portfolio, scenarios: ScenarioSet
) -> Iterator[tuple["Days", list[tuple[Numbers, Entry]]]]:
    """Every asset's decisions and flows, a few days at a time."""
    whole = Days.of(portfolio, scenarios)
    grid, before = whole.grid, dict[str, dict[str, Floats]]()
    starts = [0, *calendar.period_starts(len(grid), grid.times, grid.zone, "day").tolist()]
    at_once = max(VALUES_AT_ONCE // (scenarios.count * grid.steps_in(24)), 1)
    for first, end in pairwise([*starts[::at_once], len(grid)]):
        days = Days(portfolio, grid, slice(first, end), scenarios, whole.first)
        entries = list(write_business(portfolio, partial(days.here, before)))
        for here, entry in entries:
            here.refuse_broken_rules()
            last = {
                name: each[:, -1] for name, each in here.decisions.items() if np.ndim(each) == 2
            }
            before[entry.asset.caption] = last
        yield days, entries


class Days(View):
    """Some whole days of some paths, and nothing later. The business starts at step `first`."""

    def __init__(
        self, portfolio: Portfolio, grid: Grid, steps: slice, scenarios: ScenarioSet, first: int
    ) -> None:
        super().__init__(portfolio, grid, steps)
        self._scenarios, self.first, self._assets = scenarios, first, portfolio.assets
        self._offers: dict[str, list[Offer]] = {}

    @classmethod
    def of(cls, portfolio: Portfolio, scenarios: ScenarioSet) -> "Days":
        """All the days of the business."""
        grid = grid_of(portfolio, scenarios)
        steps = portfolio.mandate.steps(grid)
        return cls(
            portfolio, grid.part(steps), slice(0, steps.stop - steps.start), scenarios, steps.start
        )

    def so_far(self, component: str) -> Floats:
        return self._scenarios.component(component)[:, self.first : self.first + self.steps.stop]

    def _component(self, name: str) -> Floats:
        return np.ascontiguousarray(self.so_far(name)[:, self.steps])

    def _by_step(self, values: Floats) -> Floats:
        return values[self.steps]

    def here(self, before: Mapping[str, Mapping[str, Floats]], asset: Asset, heat: Term) -> Numbers:
        """Let an asset act on the `heat` that is left."""
        place = [each.caption for each in self._assets].index(asset.caption)
        later = self._assets[place + 1 :] if asset.outputs and asset.has_heat else []
        last, shape = before.get(asset.caption, {}), self.data("spot").shape
        rivals = [offer for each in later for offer in self._offered(each)]
        acted = asset.act(Turn(self, heat, rivals, last, partial(self._offers_at, later)))
        decisions = {name: np.broadcast_to(values, shape) for name, values in acted.items()}

        def earlier(name: str, initial: float) -> Floats:
            first = last[name] if last else np.full(shape[0], initial)
            return np.column_stack([first, decisions[name][:, :-1]])

        return Numbers(asset, self, heat, decisions, earlier)

    def _offers_at(self, assets: list[Asset], spot: Floats) -> list[Offer]:
        imagined = copy(self)
        imagined._known = self._known | {"spot": spot}
        return [offer for asset in assets for offer in asset.offers(imagined)]

    def _offered(self, asset: Asset) -> list[Offer]:
        if asset.caption not in self._offers:
            self._offers[asset.caption] = asset.offers(self)
        return self._offers[asset.caption]


def grid_of(portfolio: Portfolio, scenarios: ScenarioSet) -> Grid:
    return Grid.of(scenarios.times, portfolio.timezone, "scenarios")


def check_operable(portfolio: Portfolio, scenarios: ScenarioSet, *, all_heat: bool = False) -> None:
    """Refuse scenarios that the portfolio has no meaning on; with `all_heat`, also those whose
    heat it cannot deliver."""
    if extremes := scenarios.extremes:
        with suppress(InputError):
            return check_operable(portfolio, extremes, all_heat=all_heat)
    days = Days.of(portfolio, scenarios)

    def where(path: int, step: int) -> str:
        return scenarios.describe(path, days.first + step)

    check_data(days, scenarios.components, where)
    return check_heat(days, where, demand=all_heat)
