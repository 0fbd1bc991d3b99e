"""Apply plans to paths that they have not seen, beside no hedge and the volume hedge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from hedgetree.services.assets.base import KINDS
from hedgetree.services.assets.kinds.boiler import NO_BOILER
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Order, Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.summaries import FEWEST_TAIL_SCENARIOS, Interval
from hedgetree.services.optimization.risk import average_value_at_risk
from hedgetree.services.policies.orders import Placed, orders
from hedgetree.services.policies.outlook import (
    Fresh,
    Paths,
    Today,
    baseline_on,
    chances,
    markets_on,
)
from hedgetree.services.policies.proxy import uncovered_periods
from hedgetree.services.policies.volume import Baseline, as_traded, volume_desk
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.ledger import Ledger, measured_steps
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import CARRIERS, Volumes, check_operable, grid_of
from hedgetree.services.simulation.outcome import Estimate, Outcome, Record
from hedgetree.services.simulation.policy import FixedPositions, Policy

Scope = Literal["whole plan", "first trades"]
Plan = tuple[Policy, RiskSpec]


class Uncovered(NamedTuple):
    """The `periods` that no product covers, the `shortfall` of their cash alone, and the plan's
    shortfall if that cash were certain."""

    periods: list[str]
    shortfall: float
    covered_shortfall: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The `plan`, `unhedged` and `volume` strategies on the same `count` paths; for a run from a
    book, also `keep`.

    `shortfall_ratio` is the plan's shortfall over the volume hedge's, if that has one, and
    `ratio_interval` its paired 95 % interval. `volume_hedge` is what that strategy holds after
    today's `volume_orders`, and `need` what it would hold of every month without limits and lots;
    both count the book's forwards. Both baselines sign the contracts for `baseline_volumes`.
    `assets` has the expected MWh that each gives, and `unmet_heat` those of missing heat.
    """

    strategies: Mapping[str, Outcome]
    scope: Scope
    count: int
    shortfall_ratio: float | None
    ratio_interval: Interval | None
    volume_hedge: Positions
    baseline_volumes: Volumes
    unmet_heat: float
    need: Positions
    volume_orders: tuple[Order, ...]
    assets: list[dict[str, Any]]
    uncovered: Uncovered | None


def evaluate(
    policy: Policy,
    portfolio: Portfolio,
    risk: RiskSpec,
    paths: Paths,
    *,
    held: Positions | None = None,
    today: Today | None = None,
) -> Evaluation:
    """Evaluate on given paths. Without a model behind them, only the first trades count.

    Without `today`, the paths themselves give today's prices and the baselines.
    """
    if not isinstance(paths, Fresh):
        scenarios = paths.scenarios if isinstance(paths, Sample) else paths
        policy.check(grid_of(portfolio, scenarios))
        check_operable(portfolio, scenarios)
    scope: Scope = "whole plan"
    if isinstance(paths, ScenarioSet):
        scope, policy = "first trades", FixedPositions(policy.first_positions, policy.volumes)
    chunks = markets_on(paths, portfolio)
    if today:
        chunks = chunks.then(partial(Market.entered_at, today=today.prices, at_once=today.at_once))
    estimate = today.baseline if today else baseline_on(paths, portfolio)
    trial = _Trial(portfolio, estimate, held or {}, scope)
    return trial.run([(policy, risk)], chunks, chances(paths))[0]


def evaluate_fresh(
    policies: Sequence[Plan],
    portfolio: Portfolio,
    model: FittedModel,
    end: date,
    count: int,
    seed: int,
    *,
    held: Positions | None = None,
) -> list[Evaluation]:
    """Evaluate each (policy, risk) on the same `count` new paths, which are never all in memory."""
    paths = Fresh(model, end, count, seed)
    trial = _Trial(portfolio, baseline_on(paths, portfolio), held or {}, "whole plan")
    return trial.run(policies, markets_on(paths, portfolio), chances(paths))


def baseline_policies(
    estimate: Baseline, held: Positions, scope: Scope = "whole plan"
) -> tuple[dict[str, Policy], Placed]:
    """No hedge and the volume hedge, with the latter's orders. `unhedged` holds no futures that can
    be sold. Both obey limits, lots and the listing, as any plan does."""
    exchange, hedge = estimate.exchange, estimate.positions
    limits = {p: exchange.listings[p].room for p in hedge}
    excess = {p: abs(mw - float(np.clip(mw, *limits[p]))) for p, mw in hedge.items()}
    if excess and excess[product := max(excess, key=excess.__getitem__)] > 0:
        listing = exchange.listings[product]
        progress.notice(
            f"the volume hedge needs {abs(hedge[product] + listing.fixed):,.1f} {product.unit} of "
            f"{product}, and is cut to {listing.limit_name}, {listing.limit:g} {product.unit}"
        )
    policies: dict[str, Policy] = {}
    desks = as_traded(exchange, {}, held, estimate.volumes), volume_desk(estimate, held)
    for name, (policy, placed) in zip(("unhedged", "volume"), desks, strict=True):
        policies[name] = (
            policy if scope == "whole plan" else FixedPositions(placed.positions, estimate.volumes)
        )
    return policies, placed


def kept(estimate: Baseline, held: Positions) -> dict[str, Policy]:
    """For a run from a book, the strategy `keep`: the book as it stands."""
    exchange = estimate.exchange
    positions = {product: held.get(product, 0.0) for product in exchange.tradable}
    is_from_book = exchange.portfolio.mandate.from_book
    return {"keep": FixedPositions(positions, estimate.volumes)} if is_from_book else {}


class _Trial:
    def __init__(
        self, portfolio: Portfolio, estimate: Baseline, held: Positions, scope: Scope
    ) -> None:
        self.portfolio, self.estimate, self.held, self.scope = portfolio, estimate, held, scope
        estimate.exchange.check(held)
        self.control = FixedPositions(estimate.positions, estimate.volumes)
        self.baselines, self.placed = baseline_policies(estimate, held, scope)
        self.baselines |= kept(estimate, held)

    def run(
        self, plans: Sequence[Plan], chunks: Chunks[Market], probabilities: Floats
    ) -> list[Evaluation]:
        records, columns, (unmet, energy, uncovered) = self._record(
            plans, chunks, len(probabilities)
        )
        _warn(plans, unmet)
        evaluations = []
        known: dict[tuple[Policy, str], Estimate] = {}
        for (plan, risk), measured in zip(plans, columns, strict=True):
            estimates = {}
            for name, policy in {"plan": plan, **self.baselines}.items():
                if (key := (policy, risk.model_dump_json())) not in known:
                    known[key] = Estimate.of(records[policy].at(measured), probabilities, risk)
                estimates[name] = known[key]
            ratio, interval = estimates["plan"].shortfall_ratio(estimates["volume"])
            evaluations.append(
                Evaluation(
                    {name: estimate.outcome() for name, estimate in estimates.items()},
                    self.scope,
                    len(probabilities),
                    ratio,
                    interval,
                    volume_hedge=self._with_forwards(self.placed.positions),
                    baseline_volumes=self.control.volumes,
                    unmet_heat=float(probabilities @ unmet),
                    need=self._with_forwards(self.estimate.need),
                    volume_orders=orders(
                        self.estimate.exchange, self.placed, self.held, self._today
                    ),
                    assets=self._assets(energy @ probabilities, plan.volumes),
                    uncovered=self._apart(
                        uncovered, plan.volumes, estimates["plan"], probabilities, risk
                    ),
                )
            )
        return evaluations

    def _record(
        self, plans: Sequence[Plan], chunks: Chunks[Market], count: int
    ) -> tuple[dict[Policy, Record], list[Ints], list[Floats]]:
        """Each policy's record, each plan's risk times within it, and by path the unmet heat,
        the assets' energy and the uncovered cash."""
        policies = list(dict.fromkeys([*self.baselines.values(), *(each for each, _ in plans)]))
        first, zone = chunks.peek(), self.portfolio.timezone
        self._check(policies, first)
        self._today = first.today
        own = [measured_steps(risk, first.scenarios, zone, count) for _, risk in plans]
        steps = np.unique(np.concatenate([[first.scenarios.steps - 1], *own]))
        del first
        parts, physical = [], []
        with progress.task("Evaluating", count) as advance:
            for found, by_path in chunks.results(partial(self._apply, policies, steps)):
                parts.append(found)
                physical.append(by_path)
                advance(len(by_path[0]))
        records = dict(zip(policies, map(Record.joined, zip(*parts, strict=True)), strict=True))
        joined = [np.concatenate(each, axis=-1) for each in zip(*physical, strict=True)]
        return records, [np.searchsorted(steps, some) for some in own], joined

    def _apply(
        self, policies: Sequence[Policy], steps: Ints, market: Market
    ) -> tuple[list[Record], tuple[Floats, ...]]:
        ledger = Ledger(self.portfolio, market.needing(self.estimate.need), self.held, self.control)
        records, run = [ledger.record(policy, steps) for policy in policies], ledger.operations
        return records, (run.unmet_heat, run.energy, ledger.uncovered())

    def _with_forwards(self, futures: Positions) -> Positions:
        return {
            product: mw + self.portfolio.mandate.fixed(product) for product, mw in futures.items()
        }

    def _assets(self, energy: Floats, volumes: Volumes) -> list[dict[str, Any]]:
        rows = []
        for asset, given in zip(self.portfolio.assets, energy, strict=True):
            size = volumes[str(asset.own_name)] if asset.volume_range else 1.0
            if asset.section in KINDS and asset is not NO_BOILER:
                about = {"kind": asset.section, "asset": asset.own_name, "caption": asset.caption}
                rows.append(about | dict(zip(CARRIERS, (size * given + 0.0).tolist(), strict=True)))
        return rows

    def _apart(
        self, flows: Floats, volumes: Volumes, plan: Estimate, chances: Floats, risk: RiskSpec
    ) -> Uncovered | None:
        if not (periods := uncovered_periods(self.estimate.exchange)):
            return None
        cash = np.array([1.0, *(volumes[name] for name in self.portfolio.volume_ranges)]) @ flows
        cash -= chances @ cash
        rest = plan.record.wealth[:, -1] - cash
        shortfalls = (
            chances @ x + average_value_at_risk(x, chances, risk.tail) for x in (cash, rest)
        )
        return Uncovered(periods, *map(float, shortfalls))

    def _check(self, policies: Sequence[Policy], market: Market) -> None:
        for policy in policies:
            policy.check(market.exchange.grid)
            for product, position in policy.first_positions.items():
                if position and product not in market.exchange.listings:
                    raise InputError(
                        f"the run holds {product}, which these scenarios do not cover: evaluate "
                        "it on scenarios of its own horizon"
                    )


def _warn(plans: Sequence[Plan], unmet: Floats) -> None:
    if unmet.any():
        progress.notice(
            f"in {np.count_nonzero(unmet):,} of {len(unmet):,} scenarios the plant cannot deliver "
            f"all the heat (up to {unmet.max():,.1f} MWh): every strategy buys it in at the "
            "dearest heat price or cost of the portfolio; a larger boiler would avoid that"
        )
    tail = min((risk.tail for _, risk in plans), default=1.0)
    if len(unmet) * tail < FEWEST_TAIL_SCENARIOS:
        progress.notice(
            f"the worst {100 * tail:g} % of {len(unmet):,} scenarios are too few to trust the risk "
            f"or its interval: use at least {np.ceil(FEWEST_TAIL_SCENARIOS / tail):,.0f}"
        )
