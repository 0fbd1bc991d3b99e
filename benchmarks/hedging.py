"""How hedges hold on fresh scenarios and on real years: the studies in docs/hedging.md.

`python -m benchmarks.hedging [STUDY ...]` prints them as Markdown tables.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from benchmarks.measure import DATA, Row
from benchmarks.portfolio_inputs import SCALES, utility
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.series.reader import read_series
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.policies.backtest import BacktestSettings, backtest_year
from hedgetree.services.policies.comparison import Evaluation, evaluate_fresh
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import FittedModel, History, fit, sample
from hedgetree.services.scenarios.sampling.checking import coverage
from hedgetree.services.simulation.policy import Policy

Table = Iterator[list[str]]

POWER_COSTS = (40, 85)
AVAR = RiskSpec(measure="avar")
TREE, CORRIDOR, RULE = "Tree", "Tree, ±10 % corridor", "Hedging rule"
TARGETS = {CORRIDOR: 1.1, RULE: 0.9}
OTHER_CASES = ((2024, 2), (2024, 3), (2019, 1), (2021, 1), (2022, 1), (2023, 1), (2025, 1))


@dataclass(frozen=True)
class Size:
    rule_scenarios: int = 3000
    tree_scenarios: int = 1000
    leaves: int = 40
    fresh: int = 4000


FULL, QUICK = Size(), Size(300, 100, 8, 300)


@cache
def real_history() -> History:
    files = [DATA / "de_hourly.csv"]
    options = {name: SeriesOptions(column=name, scale=scale) for name, scale in SCALES.items()}
    return History(**{name: read_series(files, given).series for name, given in options.items()})


def model_for(year: int) -> tuple[FittedModel, date]:
    return fit(real_history(), date(year, 1, 1), DEFAULT_ZONE), date(year + 1, 1, 1)


@cache
def compare(year: int, seed: int, size: Size) -> dict[tuple[str, int], tuple[float, Evaluation]]:
    """For each plan and power cost: the shortfall that the run claims, and its evaluation."""
    model, end = model_for(year)
    paths = sample(model, end, size.rule_scenarios, seed)
    few = paths.part(slice(size.tree_scenarios)).scenarios
    tree, _ = build_tree(few, TreeSpec(leaves=size.leaves))
    found = {}
    for cost in POWER_COSTS:
        rule = solve_rule(paths, utility(cost), AVAR)
        plans: dict[str, tuple[float, Policy]] = {}
        for name in (TREE, CORRIDOR):
            solution = solve_portfolio(tree, utility(cost, corridor=name == CORRIDOR), AVAR)
            plans[name] = (solution.expected_wealth + solution.risk, TreePolicy(tree, solution))
        plans[RULE] = (rule.expected_wealth + rule.risk, rule.rule)
        policies = [(policy, AVAR) for _, policy in plans.values()]
        evaluations = evaluate_fresh(policies, utility(cost), model, end, size.fresh, seed)
        for (name, (claimed, _)), evaluation in zip(plans.items(), evaluations, strict=True):
            found[name, cost] = (claimed, evaluation)
    return found


def against_volume_hedge(name: str, year: int, seed: int, size: Size) -> tuple[list[float], float]:
    """The shortfall ratio at each power cost, and the most expected wealth given up, as a share."""
    evaluations = [compare(year, seed, size)[name, cost][1] for cost in POWER_COSTS]
    wealth = [(e.strategies["unhedged"], e.strategies["plan"]) for e in evaluations]
    given_up = max(
        (a.expected_wealth - b.expected_wealth) / abs(a.expected_wealth) for a, b in wealth
    )
    return [e.shortfall_ratio or np.nan for e in evaluations], given_up


def run(quick: bool = False) -> list[Row]:
    rows = []
    for name, target in TARGETS.items():
        ratios, given_up = against_volume_hedge(name, 2024, 1, QUICK if quick else FULL)
        is_met = geometric_mean(ratios) <= target and given_up < 0.01
        rows.append(
            Row(
                work=f"{name}: shortfall on fresh scenarios of 2024",
                ours=summary(ratios),
                baseline="volume hedge, 1×",
                result=f"gives up {given_up:.2%} of expected wealth",
                target=f"at most {target}×; under 1 % of wealth",
                met=is_met and (name != RULE or max(ratios) < 1),
            )
        )
    return rows


def fresh() -> Table:
    yield [
        "Power cost",
        "Plan",
        "Expected wealth",
        "Own shortfall",
        "Fresh shortfall",
        "Against volume hedge",
    ]
    found = compare(2024, 1, FULL)
    for cost in POWER_COSTS:
        for key, name in (("unhedged", "No futures"), ("volume", "Volume hedge")):
            outcome = found[RULE, cost][1].strategies[key]
            shortfall = within(outcome.shortfall / 1e6, np.divide(outcome.interval, 1e6))
            yield [str(cost), name, millions(outcome.expected_wealth), "", shortfall, ""]
        for name in (TREE, CORRIDOR, RULE):
            claimed, evaluation = found[name, cost]
            plan = evaluation.strategies["plan"]
            yield [
                str(cost),
                name,
                millions(plan.expected_wealth),
                millions(claimed),
                within(plan.shortfall / 1e6, np.divide(plan.interval, 1e6)),
                within(evaluation.shortfall_ratio or np.nan, evaluation.ratio_interval or ()),
            ]


def years() -> Table:
    yield ["Year", "Seed", TREE, CORRIDOR, RULE, "Most wealth given up"]
    for year, seed in ((2024, 1), *OTHER_CASES):
        found = [against_volume_hedge(name, year, seed, FULL) for name in (TREE, CORRIDOR, RULE)]
        given_up = max(share for _, share in found[1:])
        yield [str(year), str(seed), *(summary(ratios) for ratios, _ in found), f"{given_up:.2%}"]


def cash() -> Table:
    yield ["Plan", "Expected wealth", "Shortfall", "Lowest cash", "Largest margin call"]
    (model, end), assets = model_for(2024), utility(85)
    paths = sample(model, end, FULL.rule_scenarios, 1)
    risks = [RiskSpec(measure=measure) for measure in ("avar", "rho4", "rho2", "rho6")]
    plans = [(solve_rule(paths, assets, risk).rule, risk) for risk in risks]
    evaluations = evaluate_fresh(plans, assets, model, end, FULL.fresh, 1)
    outcomes = {
        "No futures": evaluations[0].strategies["unhedged"],
        "Volume hedge": evaluations[0].strategies["volume"],
    }
    for risk, evaluation in zip(risks, evaluations, strict=True):
        outcomes[f"Rule, `{risk.measure}`"] = evaluation.strategies["plan"]
    for name, one in outcomes.items():
        figures = one.expected_wealth, one.shortfall, one.lowest_cash, one.largest_margin_call
        yield [name, *map(millions, figures)]


def backtest() -> Table:
    yield [
        "Year",
        "Price, expected",
        "Price, real",
        "Wealth, expected",
        *(f"Real: {name}" for name in ("no futures", "volume hedge", "rule")),
        *(f"Lowest cash: {name}" for name in ("no futures", "volume hedge", "rule")),
    ]
    settings = BacktestSettings(count=FULL.rule_scenarios, seed=1)
    for year in range(2018, 2025):
        found = backtest_year(real_history(), year, utility(85), AVAR, settings)
        settled = [found.strategies[name] for name in ("unhedged", "volume", "plan")]
        money = [settled[-1].expected_wealth, *(one.realised_wealth for one in settled)]
        money += [one.lowest_cash for one in settled]
        prices = f"{found.expected_price:.1f}", f"{found.realised_price:.1f}"
        yield [str(year), *prices, *(millions(amount, 1) for amount in money)]


def bands() -> Table:
    rows = {}
    for year in range(2018, 2025):
        scenarios = sample(*model_for(year), FULL.tree_scenarios, 1).scenarios
        rows[year] = coverage(scenarios, real_history())
    yield ["Year", *(f"{row.component}, {100 * row.band:g} %" for row in rows[year])]
    for year, found in rows.items():
        yield [str(year), *(str(row.inside) for row in found)]
    shares = np.mean([[row.inside / row.months for row in found] for found in rows.values()], 0)
    yield ["All", *(f"{100 * share:.0f} %" for share in shares)]


def geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def summary(ratios: list[float]) -> str:
    return f"{geometric_mean(ratios):.2f}× ({', '.join(f'{ratio:.2f}' for ratio in ratios)})"


def millions(amount: float, decimals: int = 2) -> str:
    return f"{round(amount / 1e6, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def within(value: float, interval: Iterable[float]) -> str:
    return f"{value:.2f} ({' to '.join(f'{end:.2f}' for end in interval)})"


STUDIES: dict[str, Callable[[], Table]] = {
    study.__name__: study for study in (fresh, years, cash, backtest, bands)
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in STUDIES]:
        sys.exit(f"there is no study {unknown[0]!r}: choose from {', '.join(STUDIES)}")
    for name in names or STUDIES:
        print(f"\n## {name}\n")
        for number, cells in enumerate(STUDIES[name]()):
            print("| " + " | ".join(cells) + " |", flush=True)
            if number == 0:
                print("|---" * len(cells) + "|")


if __name__ == "__main__":
    main(sys.argv[1:])
