"""What a trading desk would do by hand: the volume hedge, and contracts that pay on average."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.handbook import ByMark, by_mark, check_closed, within_reach
from hedgetree.services.policies.orders import Bounds, Placed, place
from hedgetree.services.scenarios.sampling.drawing import Stream
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample, fresh_samples
from hedgetree.services.simulation.following import follow
from hedgetree.services.simulation.market import Market, markets, model_markets
from hedgetree.services.simulation.operations import Operations, Volumes, operate
from hedgetree.services.simulation.policy import FixedPositions

MODEL_PATHS = 600
FEWEST_PATHS_TO_ADJUST = 30


def volume_hedge(exchange: Exchange, needs: Floats) -> Floats:
    """The positions that cover `needs`, what must be bought in each listed month's hours. Both
    are by product along the last axis.

    With n_off and n_peak a month's mean purchases, base is n_off and peak n_peak − n_off.
    """
    column = {product: k for k, product in enumerate(exchange.listings)}
    hours = np.array([listing.delivery.hours for listing in exchange.listings.values()])
    hedge: Floats = needs / hours
    for product in (each for each in exchange.listings if each.profile == "peak"):
        peak, base = column[product], column[Product.monthly(product.first, "base")]
        hedge[..., base] = (needs[..., base] - needs[..., peak]) / (hours[base] - hours[peak])
        hedge[..., peak] -= hedge[..., base]
    return hedge


@dataclass(frozen=True)
class Baseline:
    """The volume hedge of every listed month, whatever limits and lots say, and the risk-neutral
    contract volumes."""

    need: Positions
    volumes: Volumes
    exchange: Exchange

    @cached_property
    def positions(self) -> Positions:
        """Those of the tradable months."""
        return {product: self.need[product] for product in self.exchange.tradable}


def as_traded(
    exchange: Exchange, wanted: Positions, held: Positions, volumes: Volumes
) -> tuple[FixedPositions, Placed]:
    """Fixed positions as a desk can trade them, within their limits, and today's orders."""
    placed = place(exchange, wanted, held)
    later = {p: float(np.clip(wanted.get(p, 0.0), *e.room)) for p, e in exchange.tradable.items()}
    return FixedPositions(placed.positions, volumes, later), placed


def volume_desk(estimate: Baseline, held: Positions) -> tuple[FixedPositions, Placed]:
    """The volume hedge. Under a corridor it holds the allowed multiple that is nearest to 1."""
    exchange, hedge = estimate.exchange, estimate.positions
    if not exchange.ruling:
        return as_traded(exchange, hedge, held, estimate.volumes)
    limits = by_mark(exchange, {p: each.room for p, each in exchange.tradable.items()})
    strict, later = limits | exchange.handbook, {}
    for product, listing in exchange.tradable.items():
        marks = np.searchsorted(listing.open_steps, exchange.days.turns).clip(
            0, listing.open_marks - 1
        )
        ruling, fixed = exchange.ruling.get(product), exchange.portfolio.mandate.fixed(product)
        ratios = [each.ratio if ruling and (each := ruling[mark]) else (1, 1) for mark in marks]
        wanted = np.clip(1.0, *np.transpose(ratios)) * (hedge[product] + fixed) - fixed
        later[product] = np.clip(wanted, *strict[product][:, marks])
    first = {product: float(own[0]) for product, own in later.items()}
    placed = place(exchange, first, held, today(within_reach(exchange, strict, held)))
    return FixedPositions(placed.positions, estimate.volumes, later), placed


def corridor(exchange: Exchange, hedge: Positions, held: Positions) -> ByMark:
    """Each tradable month's bounds at each of its open marks. With lots or a listing,
    `hedge_ratio` lies around what the volume hedge can hold by then."""
    allowed, futures = exchange.allowed(hedge), exchange.portfolio.futures
    if futures and futures.hedge_ratio and exchange.restricted:
        # Bounds change only with the month, so that a tree may merge its marks within one.
        next_month = int(np.searchsorted(exchange.grid.months, exchange.grid.months[0], "right"))
        holdings = follow(
            exchange, as_traded(exchange, hedge, held, {})[0].on(exchange, next_month)
        )
        allowed = exchange.allowed({product: np.ravel(mw) for product, mw in holdings.items()})
    if exchange.corridors:
        check_closed(exchange, held)
    return within_reach(exchange, by_mark(exchange, allowed), held)


def today(bounds: ByMark) -> Bounds:
    return {product: (float(low[0]), float(high[0])) for product, (low, high) in bounds.items()}


def baseline(paths: Sample | ScenarioSet, portfolio: Portfolio) -> Baseline:
    probabilities = None if isinstance(paths, Sample) else paths.probabilities
    return _estimate(markets(portfolio, paths), probabilities)


def model_baseline(model: FittedModel, end: date, portfolio: Portfolio) -> Baseline:
    """From paths of its own, so that it is the same for every run, sample and evaluation."""
    samples = fresh_samples(model, end, MODEL_PATHS, 0, Stream.BASELINE)
    return _estimate(model_markets(portfolio, samples, np.zeros(0, np.int64)), None)


class Needs(NamedTuple):
    """What some paths say of the baseline. They run along the second axis.

    None is transposed: it might come back from the second process in another layout, and would
    then be summed in another order.
    """

    hedges: Floats
    savings: Floats
    surprises: Floats

    @classmethod
    def of(cls, market: Market, operations: Operations | None = None) -> "Needs":
        exchange = market.exchange
        operations = operations or operate(exchange.portfolio, market.scenarios, exchange)
        hedges = volume_hedge(exchange, operations.needs)
        surprises = [market.prices[p][-1] - market.prices[p][0] for p in exchange.listings]
        savings = operations.cash[1:].sum(axis=2)
        return cls(hedges, savings, np.reshape(surprises, (-1, market.scenarios.count)))


def estimated(exchange: Exchange, parts: Iterable[Needs], probabilities: Floats | None) -> Baseline:
    """Without `probabilities` the paths are a model's, where price surprises have mean zero."""
    hedges, savings, surprises = (np.concatenate(x, 1) for x in zip(*parts, strict=True))
    hedges = hedges.transpose(0, 2, 1)
    products, ranges = exchange.listings, exchange.portfolio.volume_ranges
    is_power = np.array([p.component == "spot" and p in exchange.tradable for p in products], bool)
    if probabilities is None:
        saving, hedge = _mean(savings, surprises[is_power].sum(axis=0)), _mean(hedges, surprises)
    else:
        saving, hedge = savings @ probabilities, hedges @ probabilities
    volumes = {
        name: high if gain > 0 else low
        for (name, (low, high)), gain in zip(ranges.items(), saving, strict=True)
    }
    positions = np.array([1.0, *volumes.values()]) @ hedge
    need = dict(zip(products, positions.tolist(), strict=True))
    return Baseline(need, volumes, exchange.needing(need))


def _estimate(chunks: Chunks[Market], probabilities: Floats | None) -> Baseline:
    return estimated(chunks.peek().exchange, chunks.results(Needs.of), probabilities)


def _mean(values: Floats, control: Floats) -> Floats:
    """The mean along the last axis, less what chance in a `control` of mean zero explains."""
    mean = values.mean(axis=-1)
    if values.shape[-1] < FEWEST_PATHS_TO_ADJUST:
        return np.asarray(mean)
    centred = control - control.mean(axis=-1, keepdims=True)
    slope = (values * centred).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 1e-12)
    return np.asarray(mean - slope * control.mean(axis=-1))
