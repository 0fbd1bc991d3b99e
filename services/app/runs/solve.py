"""Solving one run: a portfolio on a tree, a hedging rule, an own model, or SMPS files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hedgetree.services.app.runs.execution import load_problem, solve_and_store
from hedgetree.services.app.runs.own_models import model_inputs, smps_inputs
from hedgetree.services.app.runs.problems.base import Bench, Loaded
from hedgetree.services.app.runs.request import requests, run_inputs, with_run_options
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.run_spec import Kind
from hedgetree.services.store import summaries
from hedgetree.services.store.rows import plain

_FORMS: list[tuple[set[str], Kind]] = [
    ({"tree", "portfolio"}, "tree"),
    ({"scenarios", "portfolio"}, "rule"),
    ({"tree", "model"}, "model"),
    ({"scenarios", "model"}, "lattice"),
    ({"smps"}, "model"),
]


@with_run_options("solve")
def solve(
    session: Session,
    /,
    *,
    tree: str | None = None,
    portfolio: str | None = None,
    scenarios: str | None = None,
    model: File | Callable[..., Any] | None = None,
    smps: Sequence[File] | None = None,
    **options: Any,
) -> Answer:
    """Solve and store a run, and answer as `show_run` does.

    `risk` defaults to `avar` for a portfolio and to `neutral` for other models. A solve that
    finds no plan is stored as a failed run, and raises `SolveError`. A plan that stops short of a
    proven optimum, at the `gap` or the `time_limit`, has the status `feasible`.
    """
    named = {"tree": tree, "portfolio": portfolio, "scenarios": scenarios}
    given = {key for key, value in (named | {"model": model, "smps": smps}).items() if value}
    if not (kinds := [kind for form, kind in _FORMS if form == given]):
        raise InputError(
            "say what to solve: --tree with --portfolio, --scenarios with --portfolio (a "
            "hedging rule), --tree with --model, --scenarios with --model (a lattice), or "
            "--smps alone"
        )
    asked, bench, loaded = requests(options, kinds), Bench(), Loaded()
    with session.database.together():
        if smps:
            [inputs] = smps_inputs(session, asked, [Path(file) for file in smps], loaded)
        elif model:
            role: Any = "tree" if tree else "scenarios"
            [inputs] = model_inputs(session, asked, model, role, tree or scenarios or "")
        else:
            [inputs] = run_inputs(session, asked, **named)
        problem = session.read(load_problem, inputs, loaded)
        bench.check(problem, inputs.spec)
    run = session.read(summaries.run_summary, solve_and_store(session, bench, problem, inputs))
    if not run.is_solved:
        raise SolveError(f"run {run.number} failed: {run.message}", run.reason or "", run.number)
    return dict(plain(run))
