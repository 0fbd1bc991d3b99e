"""Optimise a hedging rule over thousands of scenarios, and check a stored one."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.products import Order, Positions, Trade
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.risk import average_value_at_risk, functional, objective, risk_share
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.orders import Placed, orders, place
from hedgetree.services.policies.rule.linear import DECIMALS, Fitted, PolicyProgram
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.shares import Design, ShareProgram
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.simulation.policy import Policy
from hedgetree.services.policies.rule.search import EVIDENCE, RuleSearch
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.volume import BaselineEstimate, corridor, today
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.ledger import Ledger, measured_steps
from hedgetree.services.simulation.market import Market, check_zone, markets
from hedgetree.services.simulation.operations import check_operable, grid_of

MOST_RISK_NODES = 1_200_000
LIMIT_ROUNDS = 8
VOLUME_ROUNDS = 3
SAME_VOLUME = 0.01


@dataclass(frozen=True, eq=False)
class RuleSolution(Generic[Fitted]):
    """The figures are those of settling the rule on its own scenarios, with no solver.

    `wealth` is (paths, J), at `risk_steps`: only the final step, if the functional needs no other.
    """

    objective: float
    expected_wealth: float
    risk: float
    trades: list[Trade]
    orders: tuple[Order, ...]
    rule: Fitted
    evidence: Sequence[float]
    wealth: Floats
    risk_steps: Ints
    build_seconds: float
    solve_seconds: float
    lowest_cash: float | None = None


def check_rule_inputs(
    paths: Sample | ScenarioSet, portfolio: Portfolio, risk: RiskSpec, held: Positions | None = None
) -> None:
    """Raise the `InputError`s that can be found without dispatching."""
    if isinstance(paths, Sample):
        check_zone(portfolio, paths)
    scenarios = _scenarios(paths)
    Exchange.of(portfolio, grid_of(portfolio, scenarios)).check(held or {})
    _risk_steps(paths, portfolio, risk)
    check_operable(portfolio, scenarios, all_heat=True)


def solve_rule(
    sample: Sample,
    portfolio: Portfolio,
    risk: RiskSpec,
    *,
    held: Positions | None = None,
    options: SolverOptions = DEFAULT_OPTIONS,
    evidence: Sequence[float] = EVIDENCE,
) -> RuleSolution[Rule]:
    """Raises `InputError` for bad input, and `SolveError` where no rule is found."""
    fit = _Fit(risk, held or {}, options, evidence)
    check_rule_inputs(sample, portfolio, risk, held)
    training = Training.of(sample, portfolio, _risk_steps(sample, portfolio, risk))
    return fit.solution(RuleProgram(training, training.resets(), fit.held, fit.is_hedging))


def solve_shares(
    paths: Sample | ScenarioSet,
    portfolio: Portfolio,
    risk: RiskSpec,
    design: Callable[[Training], Design[Fitted]],
    *,
    held: Positions | None = None,
    options: SolverOptions = DEFAULT_OPTIONS,
    evidence: Sequence[float] = EVIDENCE,
) -> RuleSolution[Fitted]:
    """The best policy of a `design`, which holds shares of the least-squares hedge.

    That hedge depends on the contracts' volumes. So where the search moves those, it runs again
    with the hedge that suits them.
    """
    fit = _Fit(risk, held or {}, options, evidence)
    check_rule_inputs(paths, portfolio, risk, held)
    steps = _risk_steps(paths, portfolio, risk)
    designed = design(Training.of(paths, portfolio, steps, every_mark=True))
    rule = designed.rule(fit.held, fit.is_hedging)
    full = RiskSpec(measure="avar" if fit.is_hedging else "neutral", tail=risk.tail)
    for _ in range(VOLUME_ROUNDS):
        values = RuleSearch(rule, full, fit.solver).best(evidence=evidence)
        found = fit.solution(ShareProgram(designed, rule, values, risk.min_cash is not None))
        moved = np.subtract(list(found.rule.volumes.values()), values[rule.volumes])
        if np.abs(moved).max(initial=0.0) < SAME_VOLUME:
            break
        rule.fix_volumes(found.rule.volumes)
    return found


def replay_rule(
    sample: Sample, portfolio: Portfolio, risk: RiskSpec, rule: Rule, held: Positions | None = None
) -> tuple[float, float]:
    """By how much the rule can break a bound at most, and its objective, worked out anew."""
    estimate = BaselineEstimate(portfolio)
    rule.check(grid_of(portfolio, sample.scenarios))
    steps, parts = _risk_steps(sample, portfolio, risk), []
    for market in markets(portfolio, sample, steps):
        ledger = Ledger(portfolio, market, held or {})
        estimate.add(market, ledger.operations)
        parts.append(ledger.record(rule, steps).wealth)
    value, _, reached = _figures(np.concatenate(parts), risk)
    exchange, hedge = market.exchange, estimate.result(None).positions
    later, first = exchange.allowed(hedge), today(corridor(exchange, hedge, held or {}))
    excess = [0.0, 0.0 if risk.limit is None else reached - risk.limit]
    for row, step in zip(rule.rows(), rule.steps, strict=True):
        low, high = (later if step else first)[row.product]
        excess += [low - min(row.lowest, row.highest), row.highest - high]
    if exchange.restricted:
        whole = place(exchange, rule.first_positions, held or {}).positions
        excess += [abs(mw - rule.first_positions[product]) for product, mw in whole.items()]
    for name, (low, high) in portfolio.volume_ranges.items():
        excess += [low - rule.volumes[name], rule.volumes[name] - high]
    return float(np.max(excess)), value


def _scenarios(paths: Sample | ScenarioSet) -> ScenarioSet:
    return paths.scenarios if isinstance(paths, Sample) else paths


def _risk_steps(paths: Sample | ScenarioSet, portfolio: Portfolio, risk: RiskSpec) -> Ints:
    scenarios = _scenarios(paths)
    return measured_steps(risk, scenarios, portfolio.timezone, scenarios.count, MOST_RISK_NODES)


class _Fit:
    """One solve. Its clock starts here."""

    def __init__(
        self, risk: RiskSpec, held: Positions, options: SolverOptions, evidence: Sequence[float]
    ) -> None:
        self.risk, self.held, self._evidence = risk, held, evidence
        self.is_hedging = risk_share(risk) > 0 or (risk.limit, risk.min_cash) != (None, None)
        self.solver, self._began, self._built = Solver(options), time.perf_counter(), 0.0

    def solution(self, program: PolicyProgram[Fitted]) -> RuleSolution[Fitted]:
        """The program only estimates fees and knows no lots, so a risk limit and a floor are
        tightened until the settled policy meets them."""
        risk, self._built = self.risk, self._built or time.perf_counter()
        limit, floor = risk.limit, risk.min_cash
        with progress.task(f"Solving for {risk.measure}"):
            search = RuleSearch(program, risk, self.solver)
            for _ in range(LIMIT_ROUNDS):
                try:
                    values = search.best(limit, self._evidence, floor)
                except SolveError as error:
                    if error.reason == "infeasible" and limit is not None:
                        break
                    raise
                found = self._settled(program, values)
                excess = 0.0 if risk.limit is None else found.risk - risk.limit
                lack = 0.0 if risk.min_cash is None else risk.min_cash - found.lowest_cash
                print('   round',floor,found.lowest_cash,found.expected_wealth+found.risk, program.program.height) if DEBUG else 0
                if excess <= 0 and lack <= 0:
                    return found
                if limit is not None and excess > 0:
                    limit -= 1.5 * excess + search.worth
                if floor is not None and lack > 0:
                    floor += 1.5 * lack + 1.0
        return found

    def _settled(self, program: PolicyProgram[Fitted], values: Floats) -> RuleSolution[Fitted]:
        """Today's trades in whole lots, and every path's exact cash."""
        training, held, policy = program.training, self.held, program.policy(values)
        market, exchange = training.market, training.market.exchange
        allowed = today(corridor(exchange, training.baseline.positions, held))
        placed = place(exchange, policy.first_positions, held, allowed)
        policy, lowest_cash = policy.starting(placed.positions), None
        account, flows = settle(market, policy.holdings(market), held), [1.0, *policy.volumes.values()]
        wealth = np.tensordot(flows, training.settled, 1) + account.balance(training.risk_steps)
        if training.hourly is not None:
            lows = np.tensordot(flows, training.lows(np.array(flows[1:])), 1)
            lowest = (lows + account.balance(exchange.marks)).min(axis=1)
            lowest_cash = -average_value_at_risk(lowest, training.probabilities, self.risk.tail)
        return RuleSolution(
            *_figures(wealth, self.risk, training.chances),
            trades=_trades(policy, market, held),
            orders=orders(exchange, placed, held, market.today),
            rule=policy,
            evidence=self._evidence,
            wealth=wealth,
            risk_steps=training.risk_steps,
            build_seconds=self._built - self._began,
            solve_seconds=time.perf_counter() - self._built,
            lowest_cash=lowest_cash,
        )

DEBUG=False
def _figures(
    wealth: Floats, spec: RiskSpec, chances: Floats | None = None
) -> tuple[float, float, float]:
    """The objective, expected wealth and risk. Without `chances`, the paths are equally likely."""
    expected = float(np.average(wealth[:, -1], weights=chances))
    equal = np.full(len(wealth), 1 / len(wealth))
    risk = functional(spec).evaluate(wealth, equal if chances is None else chances)
    return objective(spec, risk, expected), expected, risk


def _trades(policy: Policy, market: Market, held: Positions) -> list[Trade]:
    """Every product that can be traded or is held."""
    positions, trades = {**held, **policy.first_positions}, []
    for product, prices in market.prices.items():
        if product in market.exchange.tradable or held.get(product):
            change = round(positions[product] - held.get(product, 0.0), DECIMALS) + 0.0
            trades.append(Trade(product, change, positions[product], float(prices[0, 0])))
    return trades
