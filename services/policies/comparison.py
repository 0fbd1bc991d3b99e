"""Apply plans to paths that they have not seen, beside no hedge and the volume hedge."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.volume import Baseline, baseline, model_baseline
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample, fresh_samples
from hedgetree.services.simulation.ledger import Ledger, measured_steps
from hedgetree.services.simulation.market import Market, markets, model_markets
from hedgetree.services.simulation.operations import Volumes, check_operable, grid_of
from hedgetree.services.simulation.outcome import Estimate, Interval, Outcome, Record
from hedgetree.services.simulation.policy import FixedPositions, Policy

Scope = Literal["whole plan", "first trades"]
Plan = tuple[Policy, RiskSpec]

MOST_FRESH_PATHS = 1_000_000
FEWEST_TAIL_PATHS = 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The `plan`, `unhedged` and `volume` strategies on the same `count` paths.

    `shortfall_ratio` is the plan's shortfall over the volume hedge's, if that has one, and
    `ratio_interval` its paired 95 % interval. `volume_hedge` is what that strategy holds, and both
    baselines sign the contracts for `baseline_volumes`. `unmet_heat` is the expected MWh of heat
    that the plant could not deliver.
    """

    strategies: Mapping[str, Outcome]
    scope: Scope
    count: int
    shortfall_ratio: float | None
    ratio_interval: Interval | None
    volume_hedge: Positions
    baseline_volumes: Volumes
    unmet_heat: float


def evaluate(
    policy: Policy,
    portfolio: Portfolio,
    risk: RiskSpec,
    paths: Sample | ScenarioSet,
    *,
    held: Positions | None = None,
) -> Evaluation:
    """Evaluate on given paths. Without a model behind them, only the first trades count."""
    scenarios = paths.scenarios if isinstance(paths, Sample) else paths
    check_operable(portfolio, scenarios)
    policy.check(grid_of(portfolio, scenarios))
    scope: Scope = "whole plan"
    if isinstance(paths, Sample):
        desk = model_baseline(paths.model, paths.end, portfolio)
    else:
        progress.notice(
            "these scenarios have no model to give later forward prices: only today's trades are "
            "evaluated, bought at the scenarios' mean prices and held until delivery"
        )
        scope, desk = "first trades", baseline(paths, portfolio)
        policy = FixedPositions(policy.first_positions, policy.volumes)
    trial = _Trial(portfolio, desk, held or {}, scope)
    return trial.run([(policy, risk)], markets(portfolio, paths), scenarios.probabilities)[0]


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
    if not 2 <= count <= MOST_FRESH_PATHS:
        raise InputError(
            f"the count is {count:,}, but an evaluation takes 2 to {MOST_FRESH_PATHS:,} scenarios: "
            "2,000 is a good choice"
        )
    chunks = model_markets(portfolio, fresh_samples(model, end, count, seed))
    desk = model_baseline(model, end, portfolio)
    trial = _Trial(portfolio, desk, held or {}, "whole plan")
    return trial.run(policies, chunks, np.full(count, 1 / count))


def _baseline_policies(desk: Baseline, portfolio: Portfolio) -> dict[str, Policy]:
    """`unhedged` holds no futures that can be sold; `volume` obeys `limit_mw` as any plan does."""
    limit = portfolio.futures.limit_mw if portfolio.futures else 0.0
    allowed = {product: min(max(mw, -limit), limit) for product, mw in desk.positions.items()}
    if allowed != desk.positions:
        progress.notice(
            f"the volume hedge needs up to {max(map(abs, desk.positions.values())):,.1f} MW, and "
            f"is cut to futures.limit_mw, {limit:g} MW"
        )
    return {
        "unhedged": FixedPositions({}, desk.volumes),
        "volume": FixedPositions(allowed, desk.volumes),
    }


class _Trial:
    def __init__(self, portfolio: Portfolio, desk: Baseline, held: Positions, scope: Scope) -> None:
        self.portfolio, self.held, self.scope = portfolio, held, scope
        self.control = FixedPositions(desk.positions, desk.volumes)
        self.baselines = _baseline_policies(desk, portfolio)

    def run(
        self, plans: Sequence[Plan], chunks: Iterable[Market], probabilities: Floats
    ) -> list[Evaluation]:
        records, columns, unmet = self._record(plans, chunks, len(probabilities))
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
                    volume_hedge=self.baselines["volume"].first_positions,
                    baseline_volumes=self.control.volumes,
                    unmet_heat=float(probabilities @ unmet),
                )
            )
        return evaluations

    def _record(
        self, plans: Sequence[Plan], chunks: Iterable[Market], count: int
    ) -> tuple[dict[Policy, Record], list[Ints], Floats]:
        """Each policy's record, each plan's risk times within it, and each path's unmet heat."""
        policies = [*self.baselines.values(), *(policy for policy, _ in plans)]
        parts: dict[Policy, list[Record]] = {policy: [] for policy in policies}
        unmet: list[Floats] = []
        with progress.task("Evaluating", count) as advance:
            for market in chunks:
                if not unmet:
                    self._check(policies, market)
                    scenarios, zone = market.scenarios, self.portfolio.timezone
                    own = [measured_steps(risk, scenarios, zone, count) for _, risk in plans]
                    steps = np.unique(np.concatenate([[scenarios.steps - 1], *own]))
                ledger = Ledger(self.portfolio, market, self.held, self.control)
                for policy, found in parts.items():
                    found.append(ledger.record(policy, steps))
                unmet.append(ledger.operations.unmet_heat)
                advance(len(unmet[-1]))
                del ledger
        records = {policy: Record.joined(found) for policy, found in parts.items()}
        return records, [np.searchsorted(steps, some) for some in own], np.concatenate(unmet)

    def _check(self, policies: Sequence[Policy], market: Market) -> None:
        market.exchange.check(self.held)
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
    if len(unmet) * tail < FEWEST_TAIL_PATHS:
        progress.notice(
            f"the worst {100 * tail:g} % of {len(unmet):,} scenarios are too few to trust the risk "
            f"or its interval: use at least {np.ceil(FEWEST_TAIL_PATHS / tail):,.0f}"
        )
