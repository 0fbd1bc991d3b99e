"""Optimise a hedging rule over thousands of scenarios, and check a stored one."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.products import Positions, Product, Trade
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.solution import Result, Verified
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.risk import functional, objective, risk_share
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.orders import Placed, as_stated, orders, place
from hedgetree.services.policies.rule.program import DECIMALS, RuleProgram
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


@dataclass(frozen=True, eq=False)
class RuleSolution(Result):
    """The figures are those of settling the rule on its own scenarios, with no solver.

    `wealth` is (paths, J), at `risk_steps`: only the final step, if the functional needs no other.
    """

    rule: Rule
    evidence: Sequence[float]
    wealth: Floats
    risk_steps: Ints
    _: KW_ONLY
    gap: float | None = None
    method: str = "rule"


def check_rule_inputs(
    sample: Sample, portfolio: Portfolio, risk: RiskSpec, held: Positions | None = None
) -> None:
    """Raise the `InputError`s that can be found without dispatching."""
    check_zone(portfolio, sample)
    Exchange.of(portfolio, grid_of(portfolio, sample.scenarios)).check(held or {})
    _risk_steps(sample, portfolio, risk)
    check_operable(portfolio, sample.scenarios, all_heat=True)


def solve_rule(
    sample: Sample,
    portfolio: Portfolio,
    risk: RiskSpec,
    *,
    held: Positions | None = None,
    options: SolverOptions = DEFAULT_OPTIONS,
    evidence: Sequence[float] = EVIDENCE,
) -> RuleSolution:
    """Raises `InputError` for bad input, and `SolveError` where no rule is found."""
    began, solver, held = time.perf_counter(), Solver(options), held or {}
    check_rule_inputs(sample, portfolio, risk, held)
    training = Training.of(sample, portfolio, _risk_steps(sample, portfolio, risk))
    is_hedging = risk_share(risk) > 0 or risk.limit is not None
    program = RuleProgram(training, portfolio, held, is_hedging)
    built = time.perf_counter()
    with progress.task(f"Solving the rule for {risk.measure}"):
        rule, placed, wealth = _best_rule(program, risk, held, solver, evidence)
    return RuleSolution(
        *_figures(wealth, risk),
        trades=_trades(rule, training.market, held),
        orders=orders(training.market.exchange, placed, held, training.market.today),
        rule=rule,
        evidence=evidence,
        wealth=wealth,
        risk_steps=training.risk_steps,
        build_seconds=built - began,
        solve_seconds=time.perf_counter() - built,
    )


def replay_rule(
    sample: Sample,
    portfolio: Portfolio,
    risk: RiskSpec,
    rule: Rule,
    held: Positions | None = None,
    stated: Mapping[Product, float] | None = None,
    evidence: Sequence[float] = EVIDENCE,
) -> Verified[RuleSolution]:
    """The rule's figures and orders, worked out anew, and by how much it can break a bound."""
    estimate, held = BaselineEstimate(portfolio), held or {}
    rule.check(grid_of(portfolio, sample.scenarios))
    steps, parts = _risk_steps(sample, portfolio, risk), []
    for market in markets(portfolio, sample, steps):
        ledger = Ledger(portfolio, market, held)
        estimate.add(market, ledger.operations)
        parts.append(ledger.record(rule, steps).wealth)
    figures = _figures(wealth := np.concatenate(parts), risk)
    exchange, hedge = market.exchange, estimate.result(None).positions
    later, first = exchange.allowed(hedge), today(corridor(exchange, hedge, held))
    excess = {"": 0.0, "the risk limit": 0.0 if risk.limit is None else figures[2] - risk.limit}
    for row, step in zip(rule.rows(), rule.steps, strict=True):
        low, high = (later if step else first)[row.product]
        beyond = np.max([low - min(row.lowest, row.highest), row.highest - high])
        excess[f"the bounds of {row.product} from {iso(row.time)}"] = float(beyond)
    placed = place(exchange, rule.first_positions, held, first)
    for product, mw in placed.positions.items() if exchange.restricted else ():
        excess[f"today's whole lots of {product}"] = abs(mw - rule.first_positions[product])
    for name, (low, high) in portfolio.volume_ranges.items():
        excess[f"the bounds of volume[{name}]"] = max(
            low - rule.volumes[name], rule.volumes[name] - high
        )
    result = RuleSolution(
        *figures,
        trades=_trades(rule, market, held),
        orders=orders(exchange, as_stated(exchange, placed, stated or {}), held, market.today),
        rule=rule,
        evidence=evidence,
        wealth=wealth,
        risk_steps=steps,
    )
    worst = max(excess, key=excess.__getitem__)
    return Verified(result, excess[worst], worst)


def _risk_steps(sample: Sample, portfolio: Portfolio, risk: RiskSpec) -> Ints:
    scenarios = sample.scenarios
    return measured_steps(risk, scenarios, portfolio.timezone, scenarios.count, MOST_RISK_NODES)


def _best_rule(
    program: RuleProgram, risk: RiskSpec, held: Positions, solver: Solver, evidence: Sequence[float]
) -> tuple[Rule, Placed, Floats]:
    """The program only estimates fees, so a risk limit is tightened until the true ρ meets it."""
    training, search, limit = program.training, RuleSearch(program, risk, solver), risk.limit
    exchange = training.market.exchange
    allowed = today(corridor(exchange, training.baseline.positions, held))
    for _ in range(LIMIT_ROUNDS):
        try:
            rule = program.rule(search.best(limit, evidence))
        except SolveError as error:
            if error.reason == "infeasible" and limit is not None:
                break
            raise
        placed = place(exchange, rule.first_positions, held, allowed)
        rule = rule.starting(placed.positions)
        account = settle(training.market, rule.holdings(training.market), held)
        physical = np.tensordot([1.0, *rule.volumes.values()], training.settled, 1)
        wealth = physical + account.balance(training.risk_steps)
        if limit is None or risk.limit is None:
            return rule, placed, wealth
        if (excess := _figures(wealth, risk)[2] - risk.limit) <= 0:
            return rule, placed, wealth
        limit -= 1.5 * excess + search.worth
    raise SolveError(
        f"no rule was found that keeps the risk at or below {risk.limit:,.12g}: raise the limit, "
        "or solve with --weight 1 to see how low the risk can go",
        "infeasible",
    )


def _figures(wealth: Floats, spec: RiskSpec) -> tuple[float, float, float]:
    """The objective, expected wealth and risk of equally likely paths."""
    expected = float(wealth[:, -1].mean())
    risk = functional(spec).evaluate(wealth, np.full(len(wealth), 1 / len(wealth)))
    return objective(spec, risk, expected), expected, risk


def _trades(rule: Rule, market: Market, held: Positions) -> list[Trade]:
    """Every product that can be traded or is held."""
    positions, trades = {**held, **rule.first_positions}, []
    for product, prices in market.prices.items():
        if product in market.exchange.tradable or held.get(product):
            change = round(positions[product] - held.get(product, 0.0), DECIMALS) + 0.0
            trades.append(Trade(product, change, positions[product], float(prices[0, 0])))
    return trades
