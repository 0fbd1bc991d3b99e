"""A fitted policy stores no paths, so its course is worked out from its scenarios."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.scenario_set import ScenarioSet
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
    rule: FittedPolicy, chunks: Iterable[Market], probabilities: Floats, held: Positions
) -> Course:
    wealth, done = np.empty((len(probabilities), len(rule.times))), 0
    values, shares, prices = [], [], []
    for market in chunks:
        exchange, scenarios, holdings = market.exchange, market.scenarios, rule.holdings(market)
        if not done:
            dispatch = _first_week(rule, exchange.portfolio, scenarios)
        own = wealth[done : done + scenarios.count]
        own[:] = operate(exchange.portfolio, scenarios, exchange).wealth(rule.volumes)
        own += settle(market, holdings, held).balance(np.arange(scenarios.steps))
        marked = {}
        for product, listing in exchange.listings.items():
            positions = at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0))[1:]
            positions[-1] = 0
            marked[product] = listing.marks, (positions * market.prices[product]).T
        if marked:
            values.append(futures_value(marked, rule.times, exchange.portfolio.timezone))
        if isinstance(rule, CashRule) and holdings:
            shares.append(rule.shares(market, rule.hedge.targets(market)))
            prices.append(scenarios.component("spot").mean(axis=1))
        done += scenarios.count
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


def _first_week(rule: FittedPolicy, portfolio: Portfolio, scenarios: ScenarioSet) -> Dispatch:
    first, days = replace(scenarios, values=scenarios.values[:1]), Days.of(portfolio, scenarios)
    week, runs = days.grid.steps_in(WEEK_HOURS), []
    for some, entries in run(portfolio, first):
        runs.append(entries)
        if some.steps.stop >= week:
            break
    return Dispatch.of(runs, np.ravel, rule.volumes, days.first).first_steps(week)
