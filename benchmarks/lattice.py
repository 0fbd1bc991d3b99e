"""Own models on a lattice: exactness, the policy's worth on fresh paths, and speed."""

import runpy
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cascade import rivers
from benchmarks.measure import ROOT, Measured, Row
from benchmarks.scratch import command, scratch_home
from hedgetree.services import Workspace

RESERVOIR = ROOT / "examples/models/reservoir.py"
CASCADE = ROOT / "benchmarks/cascade.py"
RISKS = {name: [] for name in ("neutral", "avar", "rho2", "rho4", "rho6")}
RISKS |= {"regret": ["--target=500"], "utility": ["--utility=-500:0,500:1000,1500:1300"]}


def run(quick: bool) -> Iterator[Row]:
    yield _exactness(2 if quick else 40)
    with scratch_home() as home, Workspace(home=home) as workspace:
        yield from _reservoir(home, workspace, 100 if quick else 1000)
        yield from _cascade(home, workspace, *((100, 8) if quick else (1000, 52)))


def _exactness(models: int) -> Row:
    sys.path.insert(0, str(ROOT / "tests"))
    from support.lattice_cases import beside_the_tree

    errors = [
        abs(value - best) / max(abs(best), 1.0)
        for seed in range(100, 100 + models)
        for best, found, *_ in beside_the_tree(seed)
        for value in (found.objective, found.facts["bound"])
    ]
    work = f"Bound and objective beside the tree's, {models} random models × 8 functionals"
    return Row(work, f"{max(errors):.0e} apart at most", target="1e-6", met=max(errors) < 1e-6)


def _took(work: str, measured: Measured[float], limit: float) -> Row:
    shown = f"{measured.seconds:.1f} s ({measured.cpu_seconds:.1f} s of the client's CPU)"
    return Row(work, shown, target=f"{limit:g} s", met=measured.seconds < limit)


def _solved(home: Path, workspace: Workspace, *options: object) -> tuple[Any, Measured[float]]:
    measured = command(home, "run", "solve", *options)
    return workspace.show_run(workspace.list_runs(last=1)[0]["id"]), measured


def _reservoir(home: Path, workspace: Workspace, count: int) -> Iterator[Row]:
    from hedgetree.services.domain.risk_spec import RiskSpec
    from hedgetree.services.optimization.risk import functional

    lake = runpy.run_path(str(RESERVOIR))
    fresh = lake["draw_prices"](2 * count, 2)
    workspace.import_scenarios("prices", {"price": lake["draw_prices"](count, 1)})
    workspace.import_scenarios("fresh", {"price": fresh})
    runs, trials = {}, {}
    for risk, more in RISKS.items():
        options = "--scenarios=prices", f"--model={RESERVOIR}", f"--risk={risk}", *more
        runs[risk], took = _solved(home, workspace, *options)
        yield _took(f"The reservoir under `{risk}`", took, 10)
        trials[risk] = command(home, "run", "evaluate", runs[risk]["id"], "--scenarios=fresh")
    slowest = max(trials.values(), key=lambda each: each.seconds)
    yield _took(f"Evaluating on {2 * count:,} paths, at most", slowest, 5)

    def plan(run: Any) -> Any:
        return workspace.show_run(run["id"])["evaluation"]["strategies"]["plan"]

    earned, best = plan(runs["neutral"])["expected_wealth"], lake["best_wealth"](fresh).mean()
    shown = f"{earned:.0f}", f"{best:.0f} (the exact policy)", f"{100 * earned / best:.1f} %"
    yield Row("What `neutral` earns on them", *shown, "98 %", earned >= 0.98 * best)
    wealth, chances = _wealth(workspace, runs["neutral"]["id"]), np.full(2 * count, 0.5 / count)
    for risk in ("avar", "rho2", "rho6"):
        own = plan(runs[risk])["risk"]
        neutral = functional(RiskSpec(measure=risk)).evaluate(wealth[:, 1:], chances)
        shown = (
            f"{own:.0f}",
            f"{neutral:.0f} (`neutral`)",
            f"{100 * (1 - own / neutral):.0f} % less",
        )
        yield Row(f"`{risk}` on its own measure", *shown, "a third less", own <= neutral * 2 / 3)


def _wealth(workspace: Workspace, run: int) -> Any:
    """On each fresh path at each step, which no evaluation stores."""
    from hedgetree.services.app.runs.execution import load_problem
    from hedgetree.services.optimization.own.placing import Fan, placed
    from hedgetree.services.store import runs, scenarios

    session = workspace._session
    stored = session.read(runs.find, run)
    problem = session.read(load_problem, stored.inputs, {})
    fan = Fan.of(session.load(scenarios.load_scenarios, session.find("scenarios", "fresh")))
    steps = session.read(problem.acting, stored)(placed(problem.model, fan), fan)
    return np.cumsum([solved.cash for _, solved in steps], axis=0).T


def _cascade(home: Path, workspace: Workspace, count: int, steps: int) -> Iterator[Row]:
    """Beside a tree of the same running time: StOpt's package, pystopt 7.0, has no SDDP."""
    workspace.import_scenarios("rivers", rivers(count, 1, steps))
    workspace.import_scenarios("more-rivers", rivers(count, 2, steps))
    policy, took = _solved(
        home, workspace, "--scenarios=rivers", f"--model={CASCADE}", "--gap=0.01"
    )
    yield _took(f"Five reservoirs over {steps} steps, with `--gap 0.01`", took, 60)
    gap = policy["lattice"]["gap"] / abs(policy["bound"])
    yield Row("Its gap on the lattice", f"{100 * gap:.1f} %", target="2 %", met=gap <= 0.02)

    def told(run: Any) -> str:
        found = workspace.evaluate(run, scenarios="more-rivers")
        earned, failed = found["strategies"]["plan"]["expected_wealth"], found["infeasible"]
        stated = f"states {run['expected_wealth']:,.0f}, earns {earned:,.0f}"
        return f"{stated}, {100 * failed:.1f} % infeasible"

    # The largest tree that is as quick, up to one leaf for each scenario.
    for leaves in (count // 16, count // 4, count):
        start = time.perf_counter()
        workspace.build_tree("rivers", scenarios="rivers", leaves=leaves)
        run, _ = _solved(home, workspace, "--tree=rivers", f"--model={CASCADE}")
        seconds = time.perf_counter() - start
        if leaves == count // 16 or seconds <= took.seconds:
            tree, about = run, f"a tree of {leaves:,} leaves, {seconds:.0f} s"
    yield Row(f"On {count:,} fresh paths", told(policy), f"{told(tree)} ({about})")
