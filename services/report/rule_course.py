"""A fitted policy stores no paths, so its course is worked out from its scenarios."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.rule.watching import CashRule
from hedgetree.services.report.bundles import bundle
from hedgetree.services.report.courses import WEEK_HOURS, Course, Dispatch, Sharing, futures_held
from hedgetree.services.simulation.account import at_marks, settle
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Days, operate, run
from hedgetree.services.simulation.policy import FittedPolicy


def rule_course(
    rule: FittedPolicy, chunks: Iterable[Market], probabilities: Floats, held: Positions
) -> Course:
    wealth, done = np.empty((len(probabilities), len(rule.times))), 0
    values, shares, prices = defaultdict[Product, list[Floats]](list), [], []
    for market in chunks:
        exchange, scenarios, holdings = market.exchange, market.scenarios, rule.holdings(market)
        if not done:
            dispatch = _first_week(rule, exchange.portfolio, scenarios)
        own = wealth[done : done + scenarios.count]
        own[:] = operate(exchange.portfolio, scenarios, exchange).wealth(rule.volumes)
        own += settle(market, holdings, held).balance(np.arange(scenarios.steps))
        for product, listing in exchange.listings.items():
            positions = at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0))[1:]
            positions[-1] = 0
            values[product].append((positions * market.prices[product]).T)
        if isinstance(rule, CashRule) and holdings:
            shares.append(rule.shares(market, rule.hedge.targets(market)))
            prices.append(scenarios.component("spot").mean(axis=1))
        done += scenarios.count
    marked = {p: (one.marks, np.vstack(values.pop(p))) for p, one in exchange.listings.items()}
    futures = futures_held(marked, probabilities, scenarios.times, exchange.portfolio.timezone)
    sharing = None
    if isinstance(rule, CashRule) and shares:
        sharing = Sharing(rule.table, rule.steps, np.hstack(shares), np.concatenate(prices))
    return Course(bundle(wealth, probabilities), futures, dispatch, sharing)


def _first_week(rule: FittedPolicy, portfolio: Portfolio, scenarios: ScenarioSet) -> Dispatch:
    first, days = replace(scenarios, values=scenarios.values[:1]), Days.of(portfolio, scenarios)
    week, runs = days.grid.steps_in(WEEK_HOURS), []
    for some, entries in run(portfolio, first):
        runs.append(entries)
        if some.steps.stop >= week:
            break
    return Dispatch.of(runs, np.ravel, rule.volumes, days.first).first_steps(week)
