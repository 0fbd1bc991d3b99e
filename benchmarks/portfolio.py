"""Building and solving the real portfolio beside a plain Pyomo model, and how that grows.

Every solve starts from the tree in a fresh process, so no objective gains from another. Both
sides use one thread, and times are the process's CPU time. Where the baseline is stopped at its
time limit, its time until then counts, so the speed-up is a lower bound.
"""

from collections.abc import Iterator
from datetime import date
from math import isnan, nan
from statistics import geometric_mean

from benchmarks.measure import Measured, Row, side_by_side
from benchmarks.plain_pyomo import plain_objective
from benchmarks.portfolio_inputs import END, real_tree, utility
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.policies.tree.problem import solve_portfolio

RISKS = [RiskSpec(measure=name) for name in ("avar", "rho4", "rho6", "neutral", "rho2")]
AGREEMENT = 1e-6
TARGET = 60

Results = list[Measured[float]]


def run(quick: bool = False) -> list[Row]:
    count, end, sizes = (50, date(2024, 2, 3), (2, 20)) if quick else (1000, END, (40, 400))
    usual, large = (real_tree(leaves, count, end) for leaves in sizes)
    cases = (plain_objective, usual), (_our_objective, large), (_our_objective, usual)
    results = side_by_side((work, tree, utility(), risk) for work, tree in cases for risk in RISKS)
    theirs, grown, ours = (results[k : k + len(RISKS)] for k in range(0, len(results), len(RISKS)))
    return [*_beside_baseline(usual, ours, theirs), _growth(usual, large, ours, grown)]


def _our_objective(tree: ScenarioTree, portfolio: Portfolio, risk: RiskSpec) -> float:
    return solve_portfolio(tree, portfolio, risk).objective


def _cost(results: Results) -> str:
    seconds = geometric_mean(result.cpu_seconds for result in results)
    stopped = "over " * any(isnan(result.value) for result in results)
    return f"{stopped}{seconds:.1f} s, {max(result.megabytes for result in results):,.0f} MB"


def _ratio(first: Results, second: Results) -> float:
    return geometric_mean(a.cpu_seconds / b.cpu_seconds for a, b in zip(first, second, strict=True))


def _beside_baseline(tree: ScenarioTree, ours: Results, theirs: Results) -> Iterator[Row]:
    pairs = [(a.value, b.value) for a, b in zip(ours, theirs, strict=True) if not isnan(b.value)]
    difference = max((abs(own / other - 1) for own, other in pairs), default=nan)
    yield Row(
        f"{tree.size:,} nodes: geometric mean of five objectives",
        _cost(ours),
        f"{_cost(theirs)} (plain Pyomo)",
        f"{_ratio(theirs, ours):.0f}×, {len(pairs)} objectives within {difference:.0e}",
        f"{TARGET}×, within {AGREEMENT:.0e}",
        _ratio(theirs, ours) >= TARGET and difference <= AGREEMENT,
    )
    for risk, own, other in zip(RISKS, ours, theirs, strict=True):
        yield Row(
            f"`{risk.measure}`", _cost([own]), _cost([other]), f"{_ratio([other], [own]):.0f}×"
        )


def _growth(usual: ScenarioTree, large: ScenarioTree, before: Results, after: Results) -> Row:
    nodes, time = large.size / usual.size, _ratio(after, before)
    memory = max(b.megabytes for b in after) / max(a.megabytes for a in before)
    return Row(
        f"{len(large.leaves)} leaves and {large.size:,} nodes: the five objectives",
        _cost(after),
        f"the same at {usual.size:,} nodes",
        f"{time:.1f}× the time and {memory:.1f}× the memory for {nodes:.1f}× the nodes",
        "no faster than the nodes",
        max(time, memory) <= nodes,
    )
