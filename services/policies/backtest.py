"""Plan a past year from the history before it, and settle the plan on what really happened."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.settings import Settings
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import History, Sample, fit, sample
from hedgetree.services.scenarios.sampling.checking import Coverage, coverage
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import markets
from hedgetree.services.simulation.policy import FixedPositions, Policy

NOTE = (
    "There is no history of futures prices: futures are traded and marked at the model's forward "
    "prices, and settle at the real spot prices."
)


class BacktestSettings(Settings):
    """`count` scenarios make the plan, and as many fresh ones say what to expect of it."""

    method: Literal["rule", "tree"] = "rule"
    count: Annotated[int, Field(ge=2)] = 1000
    leaves: Annotated[int, Field(ge=1)] = 40
    seed: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True)
class Settled:
    """One strategy, in EUR: what was expected on 1 January, and what the year brought.

    `rank` is the share of fresh scenarios that ended with less than the realised wealth.
    """

    expected_wealth: float
    expected_shortfall: float
    realised_wealth: float
    rank: float
    lowest_cash: float
    largest_margin_call: float


@dataclass(frozen=True)
class BacktestYear:
    """The prices are the year's mean spot price, as expected and as realised."""

    year: int
    strategies: Mapping[str, Settled]
    expected_price: float
    realised_price: float
    coverage: tuple[Coverage, ...]
    unmet_heat: float
    note: str = NOTE


def backtest_year(
    history: History, year: int, portfolio: Portfolio, risk: RiskSpec, settings: BacktestSettings
) -> BacktestYear:
    start, end, zone = *_span(history, year, portfolio.timezone), portfolio.timezone
    model = fit(history, start, zone)
    real = observed(model, end, history.on(calendar.horizon(start, end, zone), zone))
    training = sample(model, end, settings.count, settings.seed)
    plan, bands = _plan(training, portfolio, risk, settings), coverage(training.scenarios, history)
    del training
    [foreseen] = evaluate_fresh(
        [(plan, risk)], portfolio, model, end, settings.count, settings.seed
    )
    policies = {
        "plan": plan,
        "unhedged": FixedPositions({}, foreseen.baseline_volumes),
        "volume": FixedPositions(foreseen.volume_hedge, foreseen.baseline_volumes),
    }
    ledger = Ledger(portfolio, next(markets(portfolio, real)), {})
    strategies = {}
    for name, outcome in foreseen.strategies.items():
        record = ledger.record(policies[name], np.array([real.scenarios.steps - 1]))
        strategies[name] = Settled(
            outcome.expected_wealth,
            outcome.shortfall,
            record.wealth.item(),
            float(np.mean(outcome.final_wealth < record.wealth.item())),
            record.lowest_cash.item(),
            record.largest_margin_call.item(),
        )
    prices = model.expected_prices(end).mean(), real.scenarios.component("spot").mean()
    unmet = ledger.operations.unmet_heat.item()
    return BacktestYear(year, strategies, float(prices[0]), float(prices[1]), bands, unmet)


def _span(history: History, year: int, zone: str) -> tuple[date, date]:
    """The year's first day and the day after its last, if history reaches that far."""
    if not 1900 <= year <= 2200:
        raise InputError(f"{year} is not a year to backtest: write it with four digits")
    start, end = date(year, 1, 1), date(year + 1, 1, 1)
    for name, (hours, _) in history.hourly().items():
        if len(hours) and hours[-1] + calendar.HOUR < calendar.local_midnight(end, zone):
            raise InputError(
                f"the {name} history ends on {calendar.local_text(hours[-1], zone)}, so {year} "
                "cannot be settled: backtest only years that are over"
            )
    return start, end


def _plan(
    training: Sample, portfolio: Portfolio, risk: RiskSpec, settings: BacktestSettings
) -> Policy:
    if settings.method == "rule":
        return solve_rule(training, portfolio, risk).rule
    tree, _ = build_tree(training.scenarios, TreeSpec(leaves=settings.leaves))
    return TreePolicy(tree, solve_portfolio(tree, portfolio, risk))
