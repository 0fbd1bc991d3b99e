"""How hedges hold on fresh scenarios: the studies in docs/hedging.md.

`python -m benchmarks.hedging [STUDY ...]` prints them as Markdown tables.
"""

import tomllib
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import ROOT
from benchmarks.portfolio_inputs import real_history
from benchmarks.studies import Table, chosen, show
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.errors import FloorError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.policies.comparison import Evaluation, Plan, evaluate, evaluate_fresh
from hedgetree.services.policies.outlook import Today
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.rule.shares import Designer
from hedgetree.services.policies.rule.watching import WatchingCash
from hedgetree.services.policies.tree.members import OnMembers
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from hedgetree.services.policies.volume import model_baseline
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.scenarios.sampling import History, fit, sample
from hedgetree.services.scenarios.sampling.paths import Sample

AVAR = RiskSpec(measure="avar")
COUNT, FRESH, LEAVES, SEED = 1000, 2000, 40, 1
YEARS = range(2019, 2025)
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


def calendar_year(year: int) -> Sample:
    return drawn(date(year, 1, 1), date(year + 1, 1, 1))


def clustered(scenarios: ScenarioSet) -> tuple[ScenarioTree, Designer]:
    spec = TreeSpec(leaves=LEAVES, emphasis=dict.fromkeys(("spot", "gas", "co2"), 5))
    tree, clustering = build_tree(scenarios, spec)
    routes = Routes.of(scenarios, spec, clustering)
    return tree, partial(OnMembers, routes=routes, clustering=clustering)


def years() -> Table:
    yield [
        *("Year", "No hedge", "Volume hedge", "Rule", "Tree on members"),
        *("Tree, ±10 % corridor", "Tree", "On members, own over fresh"),
    ]
    ratios = []
    for year in YEARS:
        paths = calendar_year(year)
        tree, members = clustered(paths.scenarios)
        fitted = [solve_rule(paths, town(), AVAR, design) for design in (None, members)]
        plans: list[Plan] = [(each.rule, AVAR) for each in fitted]
        for portfolio in (town(hedge_ratio=[0.9, 1.1]), town()):
            plans.append((TreePolicy.of(tree, solve_portfolio(tree, portfolio, AVAR)), AVAR))
        found = tried(plans, town(), paths)
        ratios.append([each.shortfall_ratio or np.nan for each in found])
        baselines = (found[0].strategies[name].shortfall for name in ("unhedged", "volume"))
        own = (fitted[1].expected_wealth + fitted[1].risk) / found[1].strategies["plan"].shortfall
        yield [str(year), *map(millions, baselines), *map(times, [*ratios[-1], own])]
    yield ["Geometric mean", "", "", *map(times, np.exp(np.log(ratios).mean(axis=0))), ""]


def functionals() -> Table:
    """On members: by how much each plan's own functional is below the better baseline's."""
    risks = [RiskSpec(measure=measure) for measure in ("rho2", "rho4", "rho6")]
    yield ["Year", *(f"`{risk.measure}`" for risk in risks)]
    for year in YEARS:
        _, members = clustered((paths := calendar_year(year)).scenarios)
        plans = [(solve_rule(paths, town(), risk, members).rule, risk) for risk in risks]
        found = ([x.risk for x in e.strategies.values()] for e in tried(plans, town(), paths))
        yield [str(year), *(millions(min(baselines) - plan) for plan, *baselines in found)]


def imported() -> Table:
    """A sample without its model, as an import leaves it, tried on other such samples."""
    yield ["Other scenarios", "First trades on members"]
    paths = calendar_year(2024)
    solution = solve_rule(paths.scenarios, town(), AVAR, clustered(paths.scenarios)[1])
    today = Today.of(paths.scenarios, town(), {t.product: t.price for t in solution.trades})
    for seed in range(2, 7):
        others = sample(paths.model, paths.end, FRESH, seed).scenarios
        found = evaluate(solution.rule, town(), AVAR, others, today=today)
        del others
        yield [f"{FRESH:,} of seed {seed}", times(found.shortfall_ratio or np.nan)]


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
    yield ["Plan", "Shortfall", "Lowest cash", "Largest margin call"]
    paths, rho6 = calendar_year(2024), RiskSpec(measure="rho6")
    floors = {f"floor of {floor}": RiskSpec(min_cash=floor * 1e6) for floor in (16, 19, 22)}
    asked: dict[str, tuple[RiskSpec, Designer | None]] = {
        "Rule, `avar`": (AVAR, None),
        "Rule, `rho6`": (rho6, None),
        **{f"Weekly rule, {name}": (risk, WatchingCash) for name, risk in floors.items()},
        "Weekly rule, `rho6`": (rho6, WatchingCash),
        "Tree on members, floor of 19": (floors["floor of 19"], clustered(paths.scenarios)[1]),
    }
    plans = [(solve_rule(paths, town(), *each).rule, each[0]) for each in asked.values()]
    found = tried(plans, town(), paths)
    outcomes = {"No hedge": found[0].strategies["unhedged"]}
    outcomes["Volume hedge"] = found[0].strategies["volume"]
    outcomes |= {name: each.strategies["plan"] for name, each in zip(asked, found, strict=True)}
    in_lots = solve_rule(paths, town(in_lots=True), floors["floor of 19"], WatchingCash).rule
    [rounded] = tried([(in_lots, AVAR)], town(in_lots=True), paths)
    outcomes["Weekly rule, floor of 19, in lots"] = rounded.strategies["plan"]
    for name, one in outcomes.items():
        yield [name, *map(millions, (one.shortfall, one.lowest_cash, one.largest_margin_call))]


def floors() -> Table:
    """Each year's floor lies halfway from the weekly rule's lowest cash to the best floor."""
    yield ["Year", "Floor", "Lowest cash", "Shortfall", "Without it: lowest cash", "Shortfall"]
    for year in YEARS:
        paths = calendar_year(year)
        free = solve_rule(paths, town(), AVAR, WatchingCash)
        try:
            solve_rule(paths, town(), RiskSpec(min_cash=1e12), WatchingCash)
        except FloorError as error:
            risk = RiskSpec(min_cash=round((free.lowest_cash + error.best) / 2, -5))
        plans = [(solve_rule(paths, town(), risk, WatchingCash).rule, risk), (free.rule, AVAR)]
        found = (each.strategies["plan"] for each in tried(plans, town(), paths))
        figures = (x for one in found for x in (one.lowest_cash, one.shortfall))
        yield [str(year), *map(millions, (risk.min_cash, *figures))]


def millions(amount: float) -> str:
    return f"{round(amount / 1e6, 2) + 0.0:.2f}".replace("-", "−")


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


STUDIES: dict[str, Callable[[], Table]] = {
    study.__name__: study for study in (years, functionals, imported, lots, mid_month, cash, floors)
}


if __name__ == "__main__":
    for name in chosen(STUDIES):
        show(name, STUDIES[name]())
