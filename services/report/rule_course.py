"""A fitted policy stores no paths, so its course is worked out from its scenarios."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.products import Positions
from hedgetree.services.policies.rule.watching import CashRule
from hedgetree.services.report.bundles import bundle
from hedgetree.services.report.courses import WEEK_HOURS, Course, Dispatch, Sharing, futures_value
from hedgetree.services.simulation.account import at_marks, settle
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Days, operate, run
from hedgetree.services.simulation.policy import FittedPolicy

SHARING_PATHS = 40
"""Evenly spaced by their mean spot price."""


def rule_course(
    rule: FittedPolicy, chunks: Chunks[Market], probabilities: Floats, held: Positions
) -> Course:
    dispatch = _first_week(rule, chunks.peek())
    wealth, done = np.empty((len(probabilities), len(rule.times))), 0
    values, shares, prices = [], [], []
    for part in chunks.results(partial(_followed, rule, held)):
        wealth[done : done + len(part.wealth)] = part.wealth
        done += len(part.wealth)
        if part.futures:
            values.append(part.futures)
        if part.sharing:
            shares.append(part.sharing[0])
            prices.append(part.sharing[1])
        del part
    futures = None
    if values:
        futures = bundle(np.vstack([total for _, total in values]), probabilities, values[0][0])
    sharing = None
    if isinstance(rule, CashRule) and shares:
        means = np.concatenate(prices)
        ranks = (np.arange(SHARING_PATHS) + 0.5) * len(means) // SHARING_PATHS
        chosen = np.argsort(means)[np.unique(ranks).astype(np.int64)]
        sharing = Sharing(rule.table, rule.steps, np.hstack(shares)[:, chosen], means[chosen])
    return Course(bundle(wealth, probabilities), futures, dispatch, sharing)


class _Part(NamedTuple):
    wealth: Floats
    futures: tuple[Ints, Floats] | None
    sharing: tuple[Floats, Floats] | None
    """A weekly rule's shares, and each path's mean spot price."""


def _followed(rule: FittedPolicy, held: Positions, market: Market) -> _Part:
    exchange, scenarios, holdings = market.exchange, market.scenarios, rule.holdings(market)
    wealth = operate(exchange.portfolio, scenarios, exchange).wealth(rule.volumes)
    wealth += settle(market, holdings, held).balance(np.arange(scenarios.steps))
    marked, sharing = {}, None
    for product, listing in exchange.listings.items():
        positions = at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0))[1:]
        positions[-1] = 0
        marked[product] = listing.marks, (positions * market.prices[product]).T
    futures = futures_value(marked, rule.times, exchange.portfolio.timezone) if marked else None
    if isinstance(rule, CashRule) and holdings:
        shares = rule.shares(market, rule.hedge.targets(market))
        sharing = shares, scenarios.component("spot").mean(axis=1)
    return _Part(wealth, futures, sharing)


def _first_week(rule: FittedPolicy, market: Market) -> Dispatch:
    portfolio, scenarios = market.exchange.portfolio, market.scenarios
    first, days = replace(scenarios, values=scenarios.values[:1]), Days.of(portfolio, scenarios)
    week, runs = days.grid.steps_in(WEEK_HOURS), []
    for some, entries in run(portfolio, first):
        runs.append(entries)
        if some.steps.stop >= week:
            break
    return Dispatch.of(runs, np.ravel, rule.volumes, days.first).first_steps(week)
