"""What a trading desk would do by hand: the volume hedge, and contracts that pay on average."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample, Stream, fresh_samples
from hedgetree.services.simulation.market import Exchange, Market, markets, model_markets
from hedgetree.services.simulation.operations import Operations, Volumes, operate

MODEL_PATHS = 600
FEWEST_PATHS_TO_ADJUST = 30


@dataclass(frozen=True)
class Baseline:
    """The volume hedge, whatever `limit_mw` says, and the risk-neutral contract volumes.

    The hedge is base n_off and peak n_peak − n_off, from a month's mean purchase under
    risk-neutral dispatch.
    """

    positions: Positions
    volumes: Volumes


def baseline(paths: Sample | ScenarioSet, portfolio: Portfolio) -> Baseline:
    probabilities = None if isinstance(paths, Sample) else paths.probabilities
    return _estimate(portfolio, markets(portfolio, paths), probabilities)


def model_baseline(model: FittedModel, end: date, portfolio: Portfolio) -> Baseline:
    """From paths of its own, so that it is the same for every run, sample and evaluation."""
    samples = fresh_samples(model, end, MODEL_PATHS, 0, Stream.BASELINE)
    return _estimate(portfolio, model_markets(portfolio, samples), None)


class BaselineEstimate:
    """Gathers what the baseline needs, chunk by chunk."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._purchases: list[Floats] = []
        self._savings: list[Floats] = []
        self._surprises: list[Floats] = []

    def add(self, market: Market, operations: Operations) -> None:
        contracts, count = self._portfolio.contracts, market.scenarios.count
        self._products = list(market.exchange.tradable)
        flows = [operations.purchase, *map(operations.take, contracts)]
        self._purchases.append(np.array([_hedge_of(flow, market.exchange) for flow in flows]))
        savings = [operations.saving(contract).sum(axis=1) for contract in contracts]
        self._savings.append(np.reshape(savings, (-1, count)))
        surprises = [market.prices[p][-1] - market.prices[p][0] for p in self._products]
        self._surprises.append(np.reshape(surprises, (-1, count)))

    def result(self, probabilities: Floats | None) -> Baseline:
        """Without `probabilities` the paths are a model's, where price surprises have mean zero."""
        surprises = np.concatenate(self._surprises, axis=-1)
        savings = np.concatenate(self._savings, axis=-1)
        purchases = np.concatenate(self._purchases, axis=-1)
        if probabilities is None:
            saving, purchase = _mean(savings, surprises.sum(axis=0)), _mean(purchases, surprises)
        else:
            saving, purchase = savings @ probabilities, purchases @ probabilities
        volumes = {
            contract.name: contract.max_mw if gain > 0 else contract.min_mw
            for contract, gain in zip(self._portfolio.contracts, saving, strict=True)
        }
        positions = purchase[0] - np.array(list(volumes.values())) @ purchase[1:]
        return Baseline(dict(zip(self._products, positions.tolist(), strict=True)), volumes)


def _estimate(
    portfolio: Portfolio, chunks: Iterable[Market], probabilities: Floats | None
) -> Baseline:
    estimate = BaselineEstimate(portfolio)
    for market in chunks:
        estimate.add(market, operate(portfolio, market.scenarios))
    return estimate.result(probabilities)


def _hedge_of(flow: Floats, exchange: Exchange) -> Floats:
    """The positions that match each path's mean off-peak and peak flow, (products, paths)."""
    tradable, rows = exchange.tradable, []
    for product, listing in tradable.items():
        peak = tradable[Product.monthly(product.first, "peak")].delivery
        off_peak = flow[:, np.setdiff1d(listing.delivery.period, peak.steps)].mean(axis=1)
        rows.append(off_peak if product.profile == "base" else peak.mean(flow) - off_peak)
    return np.reshape(rows, (-1, len(flow)))


def _mean(values: Floats, control: Floats) -> Floats:
    """The mean along the last axis, less what chance in a `control` of mean zero explains."""
    mean = values.mean(axis=-1)
    if values.shape[-1] < FEWEST_PATHS_TO_ADJUST:
        return np.asarray(mean)
    centred = control - control.mean(axis=-1, keepdims=True)
    slope = (values * centred).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 1e-12)
    return np.asarray(mean - slope * control.mean(axis=-1))
