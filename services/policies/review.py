"""What a run's first trades and both baselines came to, beside what was to be expected of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Positions, Product, Quotes
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.comparison import baseline_policies
from hedgetree.services.policies.outlook import (
    Outlook,
    Today,
    chances,
    expected,
    first_market,
    markets_on,
)
from hedgetree.services.scenarios.sampling.history import FUELS, History
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.simulation.operations import check_operable, operate
from hedgetree.services.simulation.policy import FixedPositions

PRICES = ("spot", *FUELS)


class Reviewed(NamedTuple):
    """One strategy, in EUR. 90 % of the scenarios lie from `low` to `high`, and `percentile`
    per cent below the realised wealth. The last three add up to realised less expected wealth.
    `futures` and `forwards` are measured from the run's prices, and add up to `from_hedge`."""

    expected_wealth: float
    realised_wealth: float
    futures: float
    forwards: float
    percentile: float
    low: float
    high: float
    from_prices: float
    from_volumes: float
    from_hedge: float


class Settlement(NamedTuple):
    """The plan's futures in one month: the run's `price`, and the real mean."""

    product: Product
    position: float
    price: float
    real_price: float
    result: float


@dataclass(frozen=True)
class Review:
    until: np.datetime64
    complete: bool
    strategies: Mapping[str, Reviewed]
    products: list[Settlement]


def review(
    plan: FixedPositions,
    portfolio: Portfolio,
    held: Positions,
    outlook: Outlook,
    traded: Quotes,
    history: History,
) -> Review:
    """Up to the last whole month of the history, with the futures that were delivered by then.

    Later trades are left out: nobody knows at what prices they would have been made. The run's
    prices count as fair, and `unhedged` closes all that the book holds at them.
    """
    today, sample = Today.of(outlook, portfolio, traded), first_market(outlook, portfolio)
    grid = sample.exchange.grid
    end = _steps_known(history, portfolio, grid)
    real = _real_market(portfolio, outlook, sample.scenarios, history, end)
    last = np.array([end - 1])

    def delivered(positions: Positions) -> Positions:
        listings = real.exchange.listings
        over = {product for product, each in listings.items() if each.marks[-1] < end}
        return {product: mw for product, mw in positions.items() if product in over}

    policies = {"plan": plan, **baseline_policies(today.baseline, held)[0]}
    policies = {
        name: FixedPositions(delivered({**held, **each.first_positions}), each.volumes)
        for name, each in policies.items()
    }
    control, held = FixedPositions(delivered(today.baseline.positions), {}), delivered(held)
    parts: dict[str, list[Floats]] = {name: [] for name in policies}
    weights, forwards = chances(outlook), _Forwards(portfolio, outlook, today.prices, grid, end)

    def hedged(name: str, market: Market) -> Floats:
        """What the futures and the forwards have gained on each path, (2, paths)."""
        gains = np.array([np.zeros(market.scenarios.count), forwards.gains(market.scenarios)])
        for product, mw in policies[name].first_positions.items():
            listing = market.exchange.listings[product]
            futures = held.get(product, 0.0) if listing.is_forward else mw
            change = listing.delivery.hours * (market.prices[product][-1] - today.prices[product])
            gains += np.outer([futures, mw - futures], change)
        return gains

    with progress.task("Reviewing", len(weights)) as advance:
        for market in markets_on(outlook, portfolio):
            entered = market.entered_at(today.prices)
            ledger = Ledger(portfolio, entered, held, control)
            priced = operate(portfolio, _at_prices(market.scenarios, real), market.exchange)
            for name, policy in policies.items():
                record, physical = ledger.record(policy, last), priced.wealth(policy.volumes)
                closed = hedged(name, market).sum(axis=0) if name == "unhedged" else 0.0
                columns = record.wealth[:, 0] - closed, record.steadied, physical[:, end - 1]
                parts[name].append(np.array(columns))
            advance(market.scenarios.count)

    ledger, strategies = Ledger(portfolio, real.entered_at(today.prices), held), {}
    for name, policy in policies.items():
        wealth, steadied, at_real_prices = np.concatenate(parts[name], axis=1)
        edge = forwards.expected_gain + sum(
            sample.exchange.listings[p].delivery.hours * mw * (sample.today[p] - today.prices[p])
            for p, mw in policy.first_positions.items()
        )
        mean, realised = float(weights @ steadied - edge), ledger.record(policy, last).wealth.item()
        gains = hedged(name, real)[:, 0]
        if name == "unhedged":
            realised, gains = float(realised - gains.sum()), np.zeros(2)
        else:
            wealth -= edge
        physical = ledger.operations.wealth(policy.volumes)[0, end - 1]
        volumes, hedge = float(physical - weights @ at_real_prices), float(gains.sum())
        low, high = np.quantile(wealth, [0.05, 0.95], weights=weights, method="inverted_cdf")
        strategies[name] = Reviewed(
            mean,
            realised,
            float(gains[0]),
            float(gains[1]),
            100 * float(weights @ (wealth < realised)),
            float(low),
            float(high),
            from_prices=realised - mean - volumes - hedge,
            from_volumes=volumes,
            from_hedge=hedge,
        )
    products = _settled(policies["plan"].first_positions, today.prices, real)
    return Review(grid.times[end - 1] + grid.step, end == len(grid), strategies, products)


def _steps_known(history: History, portfolio: Portfolio, grid: Grid) -> int:
    """All steps, or those of the months that the history has to their end."""
    if grid.step_hours != 1:
        raise InputError(
            f"the run plans {grid}, but a review settles hours: import what happened as one "
            "scenario, and give it to 'hedgetree run evaluate --scenarios'"
        )
    hourly = history.hourly(grid.zone)
    ends = {n: hours[-1] for n, (hours, _) in hourly.items() if n not in FUELS and len(hours)}
    name = min(ends, key=ends.__getitem__)
    if (known := int(np.searchsorted(grid.times, ends[name], "right"))) == len(grid):
        return known
    end = np.searchsorted(grid.months, grid.months[known])
    if end <= (first := portfolio.mandate.steps(grid).start):
        raise InputError(
            f"the {name} history ends on {calendar.local_text(ends[name], grid.zone)}, before the "
            f"run's first month, {grid.months[first]}, is over: import newer history"
        )
    return int(end)


def _real_market(
    portfolio: Portfolio, outlook: Outlook, like: ScenarioSet, history: History, end: int
) -> Market:
    """The one real path. From `end` on it is as expected, and does not count."""
    assert like.times is not None
    real = dict(zip(history.series, history.on(like.times[:end], portfolio.timezone), strict=True))
    names = tuple(name for name in map(str.lower, like.components) if name in real)
    values = np.array([np.append(real[name], expected(outlook, name)[end:]) for name in names])
    path = ScenarioSet(values.T[None], np.ones(1), ("real",), names, like.times, like.timezone)
    check_operable(portfolio, path)
    return next(markets(portfolio, path))


def _at_prices(scenarios: ScenarioSet, real: Market) -> ScenarioSet:
    """The scenarios' volumes, with the real prices."""
    copy = replace(scenarios, values=scenarios.values.copy(order="K"))
    for name in set(PRICES).intersection(real.scenarios.components):
        copy.component(name)[:] = real.scenarios.component(name)
    return copy


def _settled(positions: Positions, prices: Quotes, real: Market) -> list[Settlement]:
    found = []
    for product, mw in sorted(positions.items()):
        price, mean = prices[product], float(real.prices[product][-1, 0])
        hours = real.exchange.listings[product].delivery.hours
        found.append(Settlement(product, mw, price, mean, hours * mw * (mean - price)))
    return [each for each in found if each.position]


class _Forwards:
    """The book's forwards up to the step `end`, from the run's `prices`, or else the expected."""

    def __init__(
        self, portfolio: Portfolio, outlook: Outlook, prices: Quotes, grid: Grid, end: int
    ) -> None:
        self._steps = slice(*portfolio.mandate.steps(grid).indices(end))
        self._volumes: dict[str, Floats] = {}
        self._cost = self.expected_gain = 0.0
        for product, forward in portfolio.mandate.forwards.items():
            name, volume = product.component, forward.mw * product.weights(grid)[self._steps]
            fair = float(volume @ expected(outlook, name)[self._steps])
            cost = float(volume.sum()) * prices[product] if product in prices else fair
            self._volumes[name] = self._volumes.get(name, 0.0) + volume
            self._cost += cost
            self.expected_gain += fair - cost

    def gains(self, scenarios: ScenarioSet) -> Floats:
        worth = (scenarios.component(n)[:, self._steps] @ mwh for n, mwh in self._volumes.items())
        return sum(worth, np.full(scenarios.count, -self._cost))
