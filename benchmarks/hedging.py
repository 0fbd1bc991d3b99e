"""How hedges hold on fresh scenarios: the studies in docs/hedging.md.

`python -m benchmarks.hedging [STUDY ...]` prints them as Markdown tables.
"""

import tomllib
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from benchmarks.measure import ROOT
from benchmarks.portfolio_inputs import real_history
from benchmarks.studies import Table, chosen, show
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.comparison import Evaluation, Plan, evaluate_fresh
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from hedgetree.services.policies.volume import model_baseline
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import History, fit, sample
from hedgetree.services.scenarios.sampling.paths import Sample

AVAR = RiskSpec(measure="avar")
COUNT, FRESH, LEAVES, SEED = 1000, 2000, 40, 1
LISTING = ("months", "quarters", "years", "lot_mw", "lot_t")


def town(in_lots: bool = False, **futures: Any) -> Portfolio:
    given = tomllib.loads((ROOT / "examples/germany/portfolio.toml").read_text())
    terms = given["futures"]
    for section in () if in_lots else (terms, terms["gas"], terms["co2"]):
        for key in LISTING:
            section.pop(key, None)
    terms |= futures
    return Portfolio.checked(given)


def drawn(start: date, end: date) -> Sample:
    known = real_history(with_fuel=True)
    history = History(known.spot, known.load, known.heat, known.gas, known.co2)
    return sample(fit(history, start, DEFAULT_ZONE), end, COUNT, SEED)


def tried(plans: list[Plan], portfolio: Portfolio, paths: Sample) -> list[Evaluation]:
    return evaluate_fresh(plans, portfolio, paths.model, paths.end, FRESH, SEED)


def years() -> Table:
    yield ["Year", "No hedge", "Volume hedge", "Rule", "Tree, ±10 % corridor", "Tree"]
    ratios = []
    for year in range(2019, 2025):
        paths = drawn(date(year, 1, 1), date(year + 1, 1, 1))
        spec = TreeSpec(leaves=LEAVES, emphasis=dict.fromkeys(("spot", "gas", "co2"), 5))
        tree, _ = build_tree(paths.scenarios, spec)
        plans: list[Plan] = [(solve_rule(paths, town(), AVAR).rule, AVAR)]
        for portfolio in (town(hedge_ratio=[0.9, 1.1]), town()):
            plans.append((TreePolicy.of(tree, solve_portfolio(tree, portfolio, AVAR)), AVAR))
        found = tried(plans, town(), paths)
        ratios.append([each.shortfall_ratio or np.nan for each in found])
        baselines = (found[0].strategies[name].shortfall for name in ("unhedged", "volume"))
        yield [str(year), *map(millions, baselines), *map(times, ratios[-1])]
    yield ["Geometric mean", "", "", *map(times, np.exp(np.log(ratios).mean(axis=0)))]


def lots() -> Table:
    yield ["Trading", "Orders today", "Rule", "Volume hedge"]
    paths = drawn(date(2023, 11, 16), date(2026, 1, 1))
    for name, in_lots in {"Any month, any amount": False, "Listed products, in lots": True}.items():
        portfolio = town(in_lots).under(Mandate(("2024-01", "2025-12")))
        solution = solve_rule(paths, portfolio, AVAR)
        [found] = tried([(solution.rule, AVAR)], portfolio, paths)
        shortfalls = (found.strategies[key].shortfall for key in ("plan", "volume"))
        yield [name, str(len(solution.orders)), *map(millions, shortfalls)]


def mid_month() -> Table:
    yield ["Today", "Volume hedge, GWh", "Rule", "Rule with --proxy"]
    for start in (date(2019, 11, 16), date(2022, 4, 14), date(2023, 11, 16), date(2024, 6, 14)):
        month = np.datetime64(start, "M")
        paths = drawn(start, (month + 4).astype("datetime64[D]").item())
        grid = Grid.of(paths.scenarios.times, DEFAULT_ZONE)
        hedges = [model_baseline(paths.model, paths.end, town()).positions]
        for proxy in (False, True):
            rule = solve_rule(paths, town().under(Mandate(proxy=proxy)), AVAR).rule
            hedges.append(rule.first_positions)
        power = [p for p in hedges[0] if p.first == str(month + 1) and p.component == "spot"]
        volume, *rules = (sum(h[p] * p.weights(grid).sum() for p in power) for h in hedges)
        yield [str(start), f"{volume / 1000:.1f}", *(times(each / volume) for each in rules)]


def cash() -> Table:
    yield ["Plan", "Expected wealth", "Shortfall", "Lowest cash", "Largest margin call"]
    paths = drawn(date(2024, 1, 1), date(2025, 1, 1))
    risks = [RiskSpec(measure=measure) for measure in ("avar", "rho4", "rho6")]
    found = tried([(solve_rule(paths, town(), risk).rule, risk) for risk in risks], town(), paths)
    outcomes = {"No hedge": found[0].strategies["unhedged"]}
    outcomes["Volume hedge"] = found[0].strategies["volume"]
    for risk, evaluation in zip(risks, found, strict=True):
        outcomes[f"Rule, `{risk.measure}`"] = evaluation.strategies["plan"]
    for name, one in outcomes.items():
        figures = one.expected_wealth, one.shortfall, one.lowest_cash, one.largest_margin_call
        yield [name, *map(millions, figures)]


def millions(amount: float) -> str:
    return f"{round(amount / 1e6, 2) + 0.0:.2f}".replace("-", "−")


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


STUDIES: dict[str, Callable[[], Table]] = {
    study.__name__: study for study in (years, lots, mid_month, cash)
}


if __name__ == "__main__":
    for name in chosen(STUDIES):
        show(name, STUDIES[name]())
