"""Optimise a policy over thousands of scenarios, and check a stored one.

Without a `design` the policy is a hedging rule. With one it holds shares of such a rule's hedge.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Generic

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.errors import FloorError, InputError, SolveError
from hedgetree.services.domain.products import Positions, Product, Trade
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import FuturesPath, Result, Verified
from hedgetree.services.domain.words import money
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.risk import (
    average_value_at_risk,
    functional,
    objective,
    risk_share,
)
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.advice.ranking import tail_influence
from hedgetree.services.policies.comparison import baseline_policies
from hedgetree.services.policies.orders import Placed, as_stated, orders
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.policies.rule.linear import DECIMALS, UNIT, Fitted, PolicyProgram
from hedgetree.services.policies.rule.ordering import Ordering
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.search import HURDLES, RuleSearch
from hedgetree.services.policies.rule.shares import Designer, ShareProgram
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.volume import corridor, today
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.ledger import measured_steps
from hedgetree.services.simulation.market import Market, check_zone
from hedgetree.services.simulation.operations import check_operable, grid_of
from hedgetree.services.simulation.policy import FittedPolicy

MOST_RISK_NODES = 1_200_000
MOST_MARKS = 3_000_000
"""Of all scenarios together, for a policy with a design."""
LIMIT_ROUNDS = 8
FLOOR_MARGIN = 2.0
"""Standard errors by which a policy aims above its floor. Fitting to the few paths of a tail
flatters their mean by about one, and the other is for the sample's luck. Replay needs the
same, so a change takes a new `EDITION`."""
NEAR_ENOUGH = 0.125
"""The share of that margin that a policy may lack."""
VOLUME_ROUNDS = 3
SAME_VOLUME = 0.01


@dataclass(frozen=True, eq=False)
class RuleSolution(Result, Generic[Fitted]):
    """The figures are those of settling the policy on its own scenarios, with no solver.

    `wealth` is (paths, J), at `risk_steps`: only the final step, if the functional needs no other.
    With a design, `lowest` is each path's lowest wealth. `futures` are by node, on a tree.
    """

    rule: Fitted
    hurdles: Sequence[float]
    wealth: Floats
    risk_steps: Ints
    _: KW_ONLY
    lowest: Floats | None = None
    futures: Mapping[Product, FuturesPath] = field(default_factory=dict)
    gap: float | None = None
    method: str = "rule"


def check_rule_inputs(
    paths: Sample | ScenarioSet,
    portfolio: Portfolio,
    risk: RiskSpec,
    held: Positions | None = None,
    every_mark: bool = False,
) -> None:
    """Raise the `InputError`s that can be found without dispatching."""
    if isinstance(paths, Sample):
        check_zone(portfolio, paths)
    scenarios = _scenarios(paths)
    exchange = Exchange.of(portfolio, grid_of(portfolio, scenarios))
    exchange.check(held or {})
    if every_mark and scenarios.count > (most := MOST_MARKS // len(exchange.marks)):
        raise InputError(
            f"{scenarios.count:,} scenarios at {len(exchange.marks):,} marks are too many to "
            f"follow day by day: take at most {most:,}, or a shorter horizon"
        )
    _risk_steps(paths, portfolio, risk)
    check_operable(portfolio, scenarios, all_heat=True)


def solve_rule(
    paths: Sample | ScenarioSet,
    portfolio: Portfolio,
    risk: RiskSpec,
    design: Designer | None = None,
    *,
    held: Positions | None = None,
    options: SolverOptions = DEFAULT_OPTIONS,
    hurdles: Sequence[float] = HURDLES,
    training: Training | None = None,
) -> RuleSolution[Any]:
    """Raises `InputError` for bad input, and `SolveError` where no policy is found.

    Whoever has the paths `trained` may pass that.
    """
    began, solver = time.perf_counter(), Solver(options)
    check_rule_inputs(paths, portfolio, risk, held, design is not None)
    fit = _Fit(paths, portfolio, risk, design, held or {}, hurdles, training)
    built = time.perf_counter()
    with progress.task(f"Solving for {risk.measure}"):
        found = fit.best(solver, risk.min_cash)
        if fit.lack(found) > 0:
            # This policy does not depend on the floor, so the floor that it keeps can be asked for.
            found = fit.best(solver, math.inf)
    if risk.min_cash is not None and (lack := fit.lack(found)) > 0:
        raise FloorError.of(risk.min_cash, risk.min_cash - lack, "on these scenarios")
    found = replace(found, gain=fit.ordering.gain(found.rule))
    return replace(found, build_seconds=built - began, solve_seconds=time.perf_counter() - built)


def solve_volume_hedge(
    paths: Sample | ScenarioSet, portfolio: Portfolio, risk: RiskSpec, held: Positions
) -> RuleSolution[Rule]:
    """The volume hedge that an evaluation sets beside a plan, as a rule that follows no price."""
    began = time.perf_counter()
    check_rule_inputs(paths, portfolio, risk, held)
    fit, estimate = (
        _Fit(paths, portfolio, risk, None, held, HURDLES),
        baseline_on(paths, portfolio),
    )
    policies, placed = baseline_policies(estimate, held)
    exchange = Exchange.of(portfolio, estimate.exchange.grid).needing(estimate.need)
    market = replace(fit.training.market, exchange=exchange)
    rule = Rule.through(market, policies["volume"].targets(market), estimate.volumes)
    found = replace(fit.settled(rule, placed), gain=fit.ordering.gain(rule), method="volume")
    return replace(found, build_seconds=time.perf_counter() - began)


def trained(
    paths: Sample | ScenarioSet, portfolio: Portfolio, risk: RiskSpec, has_design: bool
) -> Training:
    return Training.of(paths, portfolio, _risk_steps(paths, portfolio, risk), has_design)


def replay_rule(
    paths: Sample | ScenarioSet,
    portfolio: Portfolio,
    risk: RiskSpec,
    rule: Fitted,
    held: Positions | None = None,
    stated: Mapping[Product, float] | None = None,
    hurdles: Sequence[float] = HURDLES,
    design: Designer | None = None,
) -> Verified[RuleSolution[Fitted]]:
    """The policy's figures and orders, worked out anew, and by how much it can break a bound."""
    rule.check(grid_of(portfolio, _scenarios(paths)))
    fit = _Fit(paths, portfolio, risk, design, held or {}, hurdles)
    exchange = fit.training.market.exchange
    placed = fit.ordering.nearest(rule.first_positions)
    result = fit.settled(rule, as_stated(exchange, placed, stated or {}))
    excess = {"": 0.0, "the risk limit": fit.excess(result), "the floor on cash": fit.lack(result)}
    excess |= fit.beyond_bounds(rule)
    for product, mw in placed.positions.items() if exchange.restricted else ():
        excess[f"today's whole lots of {product}"] = abs(mw - rule.first_positions[product])
    worst = max(excess, key=excess.__getitem__)
    return Verified(replace(result, gain=fit.ordering.gain(rule)), excess[worst], worst)


def _scenarios(paths: Sample | ScenarioSet) -> ScenarioSet:
    return paths.scenarios if isinstance(paths, Sample) else paths


def _risk_steps(paths: Sample | ScenarioSet, portfolio: Portfolio, risk: RiskSpec) -> Ints:
    scenarios = _scenarios(paths)
    return measured_steps(risk, scenarios, portfolio.timezone, scenarios.count, MOST_RISK_NODES)


class _Fit:
    """One problem, dispatched on its paths."""

    def __init__(
        self,
        paths: Sample | ScenarioSet,
        portfolio: Portfolio,
        risk: RiskSpec,
        design: Designer | None,
        held: Positions,
        hurdles: Sequence[float],
        training: Training | None = None,
    ) -> None:
        assert design or risk.min_cash is None, "a plain rule does not watch its cash"
        self.risk, self.held, self._hurdles = risk, held, hurdles
        training = training or trained(paths, portfolio, risk, design is not None)
        self._design = design(training) if design else None
        self.training = training = self._design.training if self._design else training
        bounds = corridor(training.market.exchange, training.baseline.positions, held)
        self.ordering = Ordering(training, risk, held, today(bounds))

    def best(self, solver: Solver, floor: float | None) -> RuleSolution[Any]:
        """A design's hedge depends on the contracts' volumes. So where the search moves those, it
        runs again with the hedge that suits them."""
        risk, design, training = self.risk, self._design, self.training
        is_hedging = risk_share(risk) > 0 or (risk.limit, floor) != (None, None)
        if design is None:
            rule = RuleProgram(
                training, training.resets(), self.held, is_hedging, self.ordering.is_steady
            )
            return self._tightened(rule, solver, floor)
        rule = design.rule(self.held, is_hedging, self.ordering.is_steady)
        full = RiskSpec(measure="avar" if is_hedging else "neutral", tail=risk.tail)
        for _ in range(VOLUME_ROUNDS):
            values = RuleSearch(rule, full, solver).best(hurdles=self._hurdles)
            program = ShareProgram(design, rule, values, floor is not None)
            found = self._tightened(program, solver, floor)
            moved = np.subtract(list(found.rule.volumes.values()), values[rule.volumes])
            if np.abs(moved).max(initial=0.0) < SAME_VOLUME:
                break
            rule.fix_volumes(found.rule.volumes)
        return found

    def _tightened(
        self, program: PolicyProgram[Fitted], solver: Solver, floor: float | None
    ) -> RuleSolution[Fitted]:
        """The program only estimates fees and knows no lots, so a risk limit and a floor are
        tightened until the settled policy meets them. It may still miss the floor.

        The floor is to hold on other paths too, so it is cleared by a margin if it can.
        """
        search, limit = RuleSearch(program, self.risk, solver), self.risk.limit
        within_limit = list[RuleSolution[Fitted]]()
        for attempt in range(LIMIT_ROUNDS):
            try:
                values = search.best(limit, self._hurdles, floor)
            except SolveError as error:
                if error.reason == "infeasible" and limit is not None:
                    break
                raise
            found = self._ordered(program, values)
            margin = self._margin(found.lowest)
            excess, lack = self.excess(found), self.lack(found) + margin
            if limit is not None and excess > 0:
                limit -= 1.5 * excess + search.worth
            elif lack <= NEAR_ENOUGH * margin or not search.keeps_floor:
                return found
            else:
                within_limit.append(found)
            if floor is not None and lack > 0:
                floor += (1 + attempt / 2) * lack + 1.0
        if within_limit:
            return min(within_limit, key=self.lack)
        raise SolveError(
            f"no rule was found that keeps the risk at or below {self.risk.limit:,.12g}: raise the "
            "limit, or solve with --weight 1 to see how low the risk can go",
            "infeasible",
        )

    def _ordered(self, program: PolicyProgram[Fitted], values: Floats) -> RuleSolution[Fitted]:
        """With only the orders that pay, unless the others are needed for a limit or a floor."""
        policy, ordering = program.policy(values), self.ordering
        if ordering.is_choosy:
            placed = ordering.paying(policy, UNIT * program.wealth.at(values)[:, -1])
            found = self.settled(policy.starting(placed.positions), placed)
            if self.excess(found) <= 0 and self.lack(found) <= 0:
                return found
        placed = ordering.nearest(policy.first_positions)
        return self.settled(policy.starting(placed.positions), placed)

    def _margin(self, lowest: Floats | None) -> float:
        """Above the floor, given each path's lowest wealth."""
        if lowest is None or self.risk.min_cash is None:
            return 0.0
        parts = tail_influence(lowest, self.training.probabilities, self.risk.tail)
        return FLOOR_MARGIN * self._hurdles[0] * float(np.linalg.norm(parts))

    def _cautions(self, lowest: Floats | None, lowest_cash: float | None) -> Iterator[str]:
        yield from self._design.cautions if self._design else ()
        floor, margin = self.risk.min_cash, self._margin(lowest)
        if floor is not None and lowest_cash is not None and lowest_cash + 1 < floor + margin / 2:
            yield (
                "the floor is so near the best one that it has no room for chance, and other "
                "scenarios will likely break it: count on a lowest cash of about "
                f"{money(lowest_cash - margin)}"
            )

    def excess(self, found: Result) -> float:
        """Of its risk over the limit."""
        return 0.0 if self.risk.limit is None else found.risk - self.risk.limit

    def lack(self, found: Result) -> float:
        """Of its lowest cash below the floor."""
        floor, lowest = self.risk.min_cash, found.lowest_cash
        return 0.0 if floor is None or lowest is None else floor - lowest

    def settled(self, policy: Fitted, placed: Placed) -> RuleSolution[Fitted]:
        """Every path's exact cash, after the orders that are `placed` today."""
        training, market, held = self.training, self.training.market, self.held
        account = settle(market, holdings := policy.holdings(market), held)
        wealth = training.business(training.settled, policy.volumes)
        wealth += account.balance(training.risk_steps)
        chances, lowest, lowest_cash = training.probabilities, None, None
        if training.hourly is not None:
            lowest = account.lowest(training.business(training.hourly, policy.volumes))
            lowest_cash = -average_value_at_risk(lowest, chances, self.risk.tail)
        expected = float(np.average(wealth[:, -1], weights=training.chances))
        risk = functional(self.risk).evaluate(wealth, chances)
        return RuleSolution(
            objective(self.risk, risk, expected),
            expected,
            risk,
            trades=_trades(policy, market, held),
            orders=orders(market.exchange, placed, held, market.today),
            rule=policy,
            hurdles=self._hurdles,
            wealth=wealth,
            risk_steps=training.risk_steps,
            lowest=lowest,
            futures=self._design.by_node(holdings, held) if self._design else {},
            lowest_cash=lowest_cash,
            cautions=tuple(self._cautions(lowest, lowest_cash)),
            method=self._design.name if self._design else "rule",
        )

    def beyond_bounds(self, policy: FittedPolicy) -> Iterator[tuple[str, float]]:
        """By how much each month's position and each volume can leave its bounds, on any path."""
        exchange = self.training.market.exchange
        later = exchange.allowed(self.training.baseline.positions)
        for product, (lowest, highest) in policy.reach(exchange).items():
            steps = exchange.listings[product].open_steps
            is_today = steps < policy.steps[policy.steps > 0].min(initial=len(exchange.grid))
            sides = zip(self.ordering.allowed[product], later[product], strict=True)
            low, high = (np.where(is_today, *side) for side in sides)
            beyond = np.maximum(low - lowest, highest - high)
            when = iso(exchange.grid.times[steps[beyond.argmax()]])
            yield f"the bounds of {product} from {when}", float(beyond.max())
        for name, (least, most) in exchange.portfolio.volume_ranges.items():
            volume = policy.volumes[name]
            yield f"the bounds of volume[{name}]", max(least - volume, volume - most)


def _trades(policy: FittedPolicy, market: Market, held: Positions) -> list[Trade]:
    """Every product that can be traded or is held."""
    positions, trades = {**held, **policy.first_positions}, []
    for product, prices in market.prices.items():
        if product in market.exchange.tradable or held.get(product):
            change = round(positions[product] - held.get(product, 0.0), DECIMALS) + 0.0
            trades.append(Trade(product, change, positions[product], float(prices[0, 0])))
    return trades
