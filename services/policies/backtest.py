"""Plan on a past day from the history before it, and settle the plan on what really happened."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.assets.trading_days import TradingDays
from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.errors import FloorError, InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Order, Positions
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory, end_of, start_of
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import Kind
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.settings import Settings
from hedgetree.services.domain.solution import Solution
from hedgetree.services.policies.comparison import (
    baseline_policies,
    evaluate_fresh,
)
from hedgetree.services.policies.orders import Placed, orders
from hedgetree.services.policies.outlook import MOST_FRESH_PATHS
from hedgetree.services.policies.rule.fitting import RuleSolution, solve_rule
from hedgetree.services.policies.rule.shares import Designer
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.rule.watching import WatchingCash
from hedgetree.services.policies.tree.members import OnMembers, check_members
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from hedgetree.services.policies.volume import Baseline
from hedgetree.services.scenarios.curve import meet_quotes
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.scenarios.sampling import FittedModel, History, Sample, fit, sample
from hedgetree.services.scenarios.sampling.checking import Coverage, coverage
from hedgetree.services.scenarios.sampling.history import usable_past
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import markets
from hedgetree.services.simulation.operations import check_operable
from hedgetree.services.simulation.outcome import Outcome, Record
from hedgetree.services.simulation.policy import FixedPositions, Policy
from hedgetree.services.simulation.quoted import at_quotes

_STRIDES = {"month": 1, "quarter": 3, "year": 12}
_USUAL_MONTHS = {"month": 6, "quarter": 3, "year": 12}
OLDEST_QUOTE_DAYS = 31
_GRACE_DAYS = {"gas": 7, "co2": 31}
"""How long a fuel's very last price may settle a plan. CO2 auctions pause from mid-December."""


class BacktestSettings(Settings):
    """`count` scenarios make the plan, and as many fresh ones say what to expect of it. With
    `hold`, the plan makes its first trades and no others. With `carry`, it hands them on to the
    next origin, and is settled there."""

    every: Literal["month", "quarter", "year"] = "year"
    months: Annotated[int, Field(ge=1, le=120)] = 12
    method: Literal["rule", "tree", "members"] = "rule"
    count: Annotated[int, Field(ge=2, le=MOST_FRESH_PATHS)] = 1000
    leaves: Annotated[int, Field(ge=1)] = 40
    seed: Annotated[int, Field(ge=0)] = 0
    hold: bool = False
    carry: bool = False

    @property
    def stride(self) -> int:
        """The months from one origin to the next."""
        return _STRIDES[self.every]

    @property
    def recorded(self) -> dict[str, Any]:
        """Without `carry` unless it is set, so that older recipes keep their hash."""
        return self.model_dump(exclude=set() if self.carry else {"carry"})

    @model_validator(mode="after")
    def _reaches_the_next_origin(self) -> Self:
        if self.carry and self.months < self.stride:
            raise ValueError(
                f"--carry needs plans that last until the next origin, but --months is "
                f"{self.months} and a {self.every} has {self.stride}: plan more months"
            )
        return self

    @property
    def kind(self) -> Kind:
        return "rule" if self.method == "rule" else "tree"

    @model_validator(mode="before")
    @classmethod
    def _usual_months(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"months": _USUAL_MONTHS.get(str(given.get("every")), 12), **given}


class Span(NamedTuple):
    """A plan is made on `origin`, for the days before `end`."""

    origin: date
    end: date

    @property
    def months(self) -> int:
        return 12 * (self.end.year - self.origin.year) + self.end.month - self.origin.month


@dataclass(frozen=True)
class Settled:
    """One strategy, in EUR: what was expected at the origin, and what came.

    `rank` is the share of fresh scenarios that ended with less than the realised wealth, and 90 %
    of them ended from `low` to `high`. A carried origin states no such distribution.
    """

    expected_wealth: float
    expected_shortfall: float | None
    low: float | None
    high: float | None
    realised_wealth: float
    rank: float | None
    lowest_cash: float
    largest_margin_call: float

    @classmethod
    def of(cls, stated: Outcome, real: Record) -> "Settled":
        low, high = np.quantile(stated.final_wealth, [0.05, 0.95]).tolist()
        return cls(
            stated.expected_wealth,
            stated.shortfall,
            low,
            high,
            real.wealth.item(),
            float(np.mean(stated.final_wealth < real.wealth.item())),
            real.lowest_cash.item(),
            real.largest_margin_call.item(),
        )


@dataclass(frozen=True)
class Origin:
    """One plan and its baselines. The prices are the span's mean spot price, `orders` are the
    plan's first ones, and `quotes` those that its model met. Where no plan kept the floor on cash,
    it has the `reachable_floor` in its place. `carried` are the facts of a carried origin."""

    span: Span
    strategies: Mapping[str, Settled]
    expected_price: float
    realised_price: float
    coverage: tuple[Coverage, ...]
    unmet_heat: float
    orders: tuple[Order, ...]
    quotes: QuoteDay
    reachable_floor: float | None = None
    carried: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Backtest:
    """All that the origins share. A worker needs nothing else."""

    history: History
    portfolio: Portfolio
    risk: RiskSpec
    settings: BacktestSettings
    quotes: QuoteHistory | None = None
    watch_cash: bool = False

    def spans(self, years: Iterable[int]) -> tuple[Span, ...]:
        """The origins in `years` that history can settle. Each year must have one."""
        zone = self.portfolio.timezone
        ends = {n: hours[-1] for n, (hours, _) in self.history.hourly(zone).items() if len(hours)}
        reach = {n: t + (1 + 24 * _GRACE_DAYS.get(n, 0)) * calendar.HOUR for n, t in ends.items()}
        name, found, late = min(reach, key=reach.__getitem__), list[Span](), list[Span]()
        ending = f"the {name} history ends on {calendar.local_text(ends[name], zone)}"
        for year in years:
            if not 1900 <= year <= 2200:
                raise InputError(f"{year} is not a year to backtest: write it with four digits")
            firsts = np.datetime64(f"{year}-01") + np.arange(0, 12, self.settings.stride)
            for first in firsts.tolist():
                span = self.span(first, found[-1] if found else None)
                is_over = calendar.local_midnight(self.settled(span).end, zone) <= reach[name]
                (found if is_over else late).append(span)
            if not found or found[-1].origin.year != year:
                raise InputError(
                    f"{ending}, so {year} cannot be settled: backtest only plans whose "
                    f"{self.settled(span).months} months are over"
                )
        if late:
            progress.notice(f"{ending}, so the plans from {late[0].origin} on are left out")
        return tuple(found)

    def span(self, origin: date, before: Span | None) -> Span:
        """A carried plan keeps the months of the one `before`, and runs on to the end of the
        shortest listed product that has its last month. Else that month would stay open, for no
        other reason than where the horizon was cut."""
        end, futures = _after(origin, self.settings.months), self.portfolio.futures
        if not (self.settings.carry and futures):
            return Span(origin, end)
        end = max(end, before.end) if before else end
        days = TradingDays(Grid.between(origin, end, self.portfolio.timezone), futures, True)
        for terms in filter(None, (futures.gas, futures)):
            listed = days.listed(terms, "base", 0) or ()
            end = min((end_of(p) for p in listed if start_of(p) < end <= end_of(p)), default=end)
        return Span(origin, end)

    def following(self, span: Span) -> Span:
        return self.span(_after(span.origin, self.settings.stride), span)

    def settled(self, span: Span) -> Span:
        """The part of it that meets real history."""
        is_cut = self.settings.carry
        return Span(span.origin, _after(span.origin, self.settings.stride)) if is_cut else span

    def check(self, spans: Sequence[Span]) -> None:
        """Raise the `InputError`s that show without a model: in the history, the plant on the real
        hours, and the quotes."""
        zone, first = self.portfolio.timezone, spans[0].origin
        usable_past(self.history, first, zone)
        if self.settings.method == "members":
            check_members(
                self._tree, np.full(self.settings.count, 1 / self.settings.count), self.risk
            )
        times = calendar.horizon(first, self.settled(spans[-1]).end, zone)
        values, names = self.history.on(times, zone), tuple(self.history.series)
        planned = np.any([(times >= a) & (times < b) for a, b in _edges(spans, zone)], axis=0)
        for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(planned)) + 1)[::2]:
            real = ScenarioSet(values.T[None, run], np.ones(1), ("real",), names, times[run], zone)
            check_operable(self.portfolio, real)
        if self.quotes and not self.quotes.dates and len(spans) > 1:
            raise InputError(
                "the quotes have no date, so they cannot say what was known at each origin: "
                "import quotes with their trading days, or backtest a single origin"
            )
        if self.quotes and not any(map(self._is_quoted, spans)):
            dates = self.quotes.dates
            raise InputError(
                f"no origin from {first} to {spans[-1].origin} has a quote for its months from the "
                f"{OLDEST_QUOTE_DAYS} days before it"
                + (f" (the trading days are from {dates[0]} to {dates[-1]})" if dates else "")
                + ": import such quotes, choose other years, or leave --quotes out"
            )

    def caveat(self, spans: Sequence[Span]) -> str:
        """At whose prices futures were traded, and what a floor lacked."""
        is_held = self.settings.hold or self.settings.carry
        return self._prices(spans) + (
            " A plan under a floor counts on its later trades, but here its orders are held: cash "
            "may fall lower than if it were followed."
        ) * (is_held and self.risk.min_cash is not None)

    def _prices(self, spans: Sequence[Span]) -> str:
        if self.quotes is None:
            return (
                "There is no history of futures prices: futures are traded and marked at the "
                "model's forward prices, and settle at the real spot prices."
            )
        without = sum(not self._is_quoted(span) for span in spans)
        return (
            "Futures are traded and marked at the real quotes where they have any, and otherwise "
            "at the model's forward prices. They settle at the real spot prices."
        ) + (f" {without} of the {len(spans)} origins had no quotes at all." if without else "")

    def model(self, span: Span) -> tuple[FittedModel, QuoteDay]:
        """From the days before the origin, and the quotes that it meets."""
        model = fit(self.history, span.origin, self.portfolio.timezone)
        if self.quotes and self._is_quoted(span):
            curve = meet_quotes(model, self.quotes, self.history, span.end)
            return curve.model, curve.quotes
        return model, QuoteDay(None, {})

    def plan(
        self, paths: Sample, portfolio: Portfolio, held: Positions, training: Training | None = None
    ) -> tuple[Policy, Placed, float | None]:
        """With its first orders, and the floor that it keeps if none keeps the one asked for."""
        try:
            return *self._plan(paths, portfolio, self.risk, held, training), None
        except FloorError as error:
            progress.notice(f"no plan keeps the floor, so it keeps the best: {error.best:,.0f} EUR")
            risk = self.risk.model_copy(update={"min_cash": error.best})
            return *self._plan(paths, portfolio, risk, held, training), error.best

    def at(self, span: Span) -> Origin:
        """The plan and its stated figures rest on the days before the origin alone."""
        history, portfolio, settings = self.history, self.portfolio, self.settings
        model, met = self.model(span)
        training = sample(model, span.end, settings.count, settings.seed)
        bands = coverage(training.scenarios, history)
        plan, placed, reachable = self.plan(training, portfolio, {})
        del training
        [stated] = evaluate_fresh(
            [(plan, self.risk)], portfolio, model, span.end, settings.count, settings.seed
        )
        hours = calendar.horizon(*span, model.zone)
        real = observed(model, span.end, history.on(hours, model.zone))
        market = next(markets(portfolio, real))
        if self.quotes and met.prices:
            market = at_quotes(market, model, self.quotes, history)
        market = market.needing(stated.need)
        baseline = Baseline(stated.need, stated.baseline_volumes, market.exchange)
        policies = {"plan": plan} | baseline_policies(baseline, {})[0]
        ledger, last = Ledger(portfolio, market, {}), np.array([len(hours) - 1])
        strategies = {
            name: Settled.of(outcome, ledger.record(policies[name], last))
            for name, outcome in stated.strategies.items()
        }
        return Origin(
            span,
            strategies,
            float(model.expected_prices(span.end).mean()),
            float(real.scenarios.component("spot").mean()),
            bands,
            ledger.operations.unmet_heat.item(),
            orders(market.exchange, placed, {}, market.today),
            met,
            reachable,
        )

    @property
    def _tree(self) -> TreeSpec:
        return TreeSpec(leaves=self.settings.leaves)

    def _design(self, scenarios: ScenarioSet) -> Designer | None:
        if self.settings.method == "rule":
            return WatchingCash if self.watch_cash else None
        _, clustering = build_tree(scenarios, self._tree)
        routes = Routes.of(scenarios, self._tree, clustering)
        return partial(OnMembers, routes=routes, clustering=clustering)

    def _plan(
        self,
        paths: Sample,
        portfolio: Portfolio,
        risk: RiskSpec,
        held: Positions,
        training: Training | None,
    ) -> tuple[Policy, Placed]:
        found: RuleSolution[Any] | Solution
        if self.settings.method == "tree":
            tree, _ = build_tree(paths.scenarios, self._tree)
            found = solve_portfolio(tree, portfolio, risk, held=held)
            plan: Policy = TreePolicy.of(tree, found)
        else:
            design = self._design(paths.scenarios)
            found = solve_rule(paths, portfolio, risk, design, held=held, training=training)
            plan = found.rule
        placed = Placed(plan.first_positions, {each.product: each.trade for each in found.orders})
        if self.settings.hold:
            return FixedPositions(plan.first_positions, plan.volumes), placed
        return plan, placed

    def _is_quoted(self, span: Span) -> bool:
        """Whether the last trading day is recent, and quotes some month of the span."""
        assert self.quotes is not None
        recent = [d for d in self.quotes.dates if 0 < (span.origin - d).days <= OLDEST_QUOTE_DAYS]
        first, end = (day.isoformat()[:7] for day in span)
        prices = self.history.series
        return any(
            product.first < end and product.last >= first and product.component in prices
            for product in self.quotes.days.get(max(recent, default=None), ())
        )


def _after(first: date, months: int) -> date:
    return date.fromisoformat(f"{np.datetime64(first, 'M') + months}-01")


def _edges(spans: Iterable[Span], zone: str) -> list[list[np.datetime64]]:
    return [[calendar.local_midnight(day, zone) for day in span] for span in spans]
