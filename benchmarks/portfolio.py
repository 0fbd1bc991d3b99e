"""Building and solving the real portfolio beside a plain Pyomo model, and how that grows.

Every solve starts from the tree in a fresh process, so no objective gains from another. Both
sides use one thread, and times are the process's CPU time. Where the baseline is stopped at its
time limit, its time until then counts, so the speed-up is a lower bound.
"""

import sys
from datetime import date
from math import isnan
from statistics import geometric_mean

from benchmarks.measure import Measured, Row, isolated
from benchmarks.plain_pyomo import plain_objective
from benchmarks.portfolio_inputs import END, real_tree, utility
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.policies.tree.problem import solve_portfolio

RISKS = [RiskSpec(measure=name) for name in ("neutral", "avar", "rho2", "rho4", "rho6")]
AGREEMENT = 1e-6
MEGABYTES = 1024


def run(quick: bool = False) -> list[Row]:
    count, end, sizes = (100, date(2024, 3, 1), (4, 2, 40)) if quick else (1000, END, (40, 7, 400))
    usual, small, large = (real_tree(leaves, count, end) for leaves in sizes)
    return [
        *_beside_baseline("Real portfolio", usual, utility(), 15),
        *_beside_baseline("With a contract", small, utility(contract=True), 10),
        *_growth(usual, large),
    ]


def _our_objective(tree: ScenarioTree, portfolio: Portfolio, risk: RiskSpec) -> float:
    return solve_portfolio(tree, portfolio, risk).objective


def _measure(who: str, tree: ScenarioTree, portfolio: Portfolio) -> list[Measured[float]]:
    work = {"hedgetree": _our_objective, "plain Pyomo": plain_objective}[who]

    def one(risk: RiskSpec) -> Measured[float]:
        result = isolated(work, tree, portfolio, risk)
        print(f"{who}, {tree.size:,} nodes, {risk.measure}: {_cost([result])}", file=sys.stderr)
        return result

    return list(map(one, RISKS))


def _cost(results: list[Measured[float]]) -> str:
    seconds = geometric_mean(result.cpu_seconds for result in results)
    stopped = "over " * any(isnan(result.value) for result in results)
    return f"{stopped}{seconds:.1f} s, {max(result.megabytes for result in results):,.0f} MB"


def _beside_baseline(
    name: str, tree: ScenarioTree, portfolio: Portfolio, target: float
) -> list[Row]:
    ours = _measure("hedgetree", tree, portfolio)
    theirs = _measure("plain Pyomo", tree, portfolio)
    speedups = [b.cpu_seconds / a.cpu_seconds for a, b in zip(ours, theirs, strict=True)]
    pairs = [(a.value, b.value) for a, b in zip(ours, theirs, strict=True) if not isnan(b.value)]
    difference = max(abs(own / other - 1) for own, other in pairs)
    speedup, memory = geometric_mean(speedups), max(result.megabytes for result in ours)
    summary = Row(
        f"{name}, {tree.size:,} nodes: geometric mean of five objectives",
        _cost(ours),
        _cost(theirs),
        f"{speedup:.0f}×, {len(pairs)} objectives within {difference:.0e}",
        f"{target}×, within {AGREEMENT:.0e}, under 1 GB",
        speedup >= target and difference <= AGREEMENT and memory < MEGABYTES,
    )
    each = zip(RISKS, ours, theirs, speedups, strict=True)
    return [
        summary,
        *(Row(f"{name}: {r.measure}", _cost([a]), _cost([b]), f"{x:.0f}×") for r, a, b, x in each),
    ]


def _growth(usual: ScenarioTree, large: ScenarioTree) -> list[Row]:
    before, after = (_measure("hedgetree", tree, utility()) for tree in (usual, large))
    nodes = large.size / usual.size
    time = geometric_mean(b.cpu_seconds / a.cpu_seconds for a, b in zip(before, after, strict=True))
    memory = max(b.megabytes for b in after) / max(a.megabytes for a in before)
    return [
        Row(
            f"Real portfolio, {len(large.leaves)} leaves and {large.size:,} nodes: five objectives",
            _cost(after),
            f"{_cost(before)} at {usual.size:,} nodes",
            f"{time:.1f}× the time and {memory:.1f}× the memory for {nodes:.1f}× the nodes",
            "no faster than the nodes",
            max(time, memory) <= nodes,
        )
    ]
