"""Building and solving the real portfolio beside the same program in linopy, and how that grows.

Every solve starts from the tree in a fresh process, so no objective gains from another. Both
sides use one thread, and times are the process's CPU time. The baseline gets a smaller tree, on
which it finishes, so that every objective is compared.
"""

from collections.abc import Callable, Iterator
from datetime import date
from math import isnan, nan
from statistics import geometric_mean

from benchmarks.measure import Measured, Row, side_by_side
from benchmarks.portfolio_inputs import END, real_tree, utility
from benchmarks.with_linopy import linopy_objective
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization import blocks  # noqa: F401 (loaded before the clock starts)
from hedgetree.services.policies.tree.problem import solve_portfolio

RISKS = [RiskSpec(measure=name) for name in ("avar", "rho4", "rho6", "neutral", "rho2")]
AGREEMENT = 1e-6
TARGET = 10

Results = list[Measured[float]]


def run(quick: bool = False) -> list[Row]:
    count, end, sizes = (50, date(2024, 4, 3), (2, 4, 20)) if quick else (1000, END, (10, 40, 400))
    small, usual, large = (real_tree(leaves, count, end) for leaves in sizes)
    theirs = _solved(linopy_objective, small)
    ours, before, after = (_solved(_our_objective, tree) for tree in (small, usual, large))
    return [
        *_beside_baseline(small, ours, theirs),
        Row(f"{usual.size:,} nodes: geometric mean of five objectives", _cost(before)),
        _growth(usual, large, before, after),
    ]


def _solved(work: Callable[..., float], tree: ScenarioTree) -> Results:
    return side_by_side((work, tree, utility(), risk) for risk in RISKS)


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
        f"{_cost(theirs)} (linopy)",
        f"{_ratio(theirs, ours):.0f}×, {len(pairs)} objectives within {difference:.0e}",
        f"{TARGET}×, within {AGREEMENT:.0e}",
        _ratio(theirs, ours) >= TARGET and difference <= AGREEMENT and len(pairs) == len(RISKS),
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
