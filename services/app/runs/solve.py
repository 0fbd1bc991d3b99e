"""Solving one run: a portfolio on a tree, a hedging rule, an own model, or SMPS files."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hedgetree.services.app.runs.execution import find_inputs, load_job, solve_and_store
from hedgetree.services.app.runs.jobs import Desk, Job
from hedgetree.services.app.runs.request import Corners, Request, measures
from hedgetree.services.app.session import Answer, File, Session, reference
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.smps import read_smps
from hedgetree.services.files.tables.decoding import open_text
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.store import summaries, versions
from hedgetree.services.store.models import model_content
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.trees import load_tree, tree_content
from hedgetree.services.store.versions import Version

_FORMS = ({"tree", "portfolio"}, {"scenarios", "portfolio"}, {"tree", "model"}, {"smps"})


def solve(
    session: Session,
    *,
    tree: str | None = None,
    portfolio: str | None = None,
    scenarios: str | None = None,
    model: File | Callable[..., Any] | None = None,
    smps: Sequence[File] | None = None,
    risk: str | None = None,
    tail: float = 0.05,
    weight: float = 0.9,
    risk_every: str | None = None,
    target: float | None = None,
    utility: Corners | str | None = None,
    risk_file: File | None = None,
    risk_limit: float | None = None,
    from_book: bool = False,
    book: str | None = None,
    delivery: str | None = None,
    proxy: bool = False,
    solver: str = "highs",
    time_limit: float | None = None,
    gap: float | None = None,
    note: str | None = None,
) -> Answer:
    """Solve and store a run, and answer as `show_run` does.

    `risk` defaults to `avar` for a portfolio and to `neutral` for other models. A solve that
    finds no plan is stored as a failed run, and raises `SolveError`. A plan that stops short of a
    proven optimum, at the `gap` or the `time_limit`, has the status `feasible`.
    """
    named = {"tree": tree, "portfolio": portfolio, "scenarios": scenarios, "model": model}
    if {key for key, value in (named | {"smps": smps}).items() if value} not in _FORMS:
        raise InputError(
            "say what to solve: --tree with --portfolio, --scenarios with --portfolio (a "
            "hedging rule), --tree with --model, or --smps alone"
        )
    if (from_book or book) and not portfolio:
        raise InputError(
            "--book or --from-book needs a --portfolio: only a portfolio holds futures"
        )
    if (delivery is not None and not portfolio) or (proxy and not scenarios):
        raise InputError(
            "--delivery belongs to a --portfolio, and --proxy to a rule on --scenarios"
        )
    request = Request.of(
        measures(risk, target, utility, risk_file, "avar" if portfolio else "neutral")[0],
        tail=tail,
        weight=weight,
        risk_every=risk_every,
        target=target,
        utility=utility,
        risk_file=risk_file,
        risk_limit=risk_limit,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        note=note,
    )
    desk = Desk()
    with session.database.together():
        if smps:
            job, inputs = _read_smps(session, [Path(file) for file in smps])
        elif tree and model:
            job, inputs = _compile(session, tree, model)
        else:
            inputs = find_inputs(
                session, tree, scenarios, portfolio or "", from_book, book, delivery, proxy
            )
            job = load_job(session, inputs)
        desk.check(job, request.risk)
    run = session.read(summaries.run_summary, solve_and_store(session, desk, job, inputs, request))
    if run["objective"] is None:
        raise SolveError(f"run {run['id']} failed: {run['message']}", run["reason"], run["id"])
    return run


def _compile(
    session: Session, tree: str, model: File | Callable[..., Any]
) -> tuple[Job, RunInputs]:
    version = session.find("tree", tree)
    nodes = session.load(load_tree, version)
    compiled = compile_model(model if callable(model) else Path(model), nodes)
    return _own_job(session, *_model_source(model), version, nodes, compiled)


def _read_smps(session: Session, paths: list[Path]) -> tuple[Job, RunInputs]:
    if len(paths) != 3:
        raise InputError("--smps takes three files: the core, the time and the stoch file")
    name, (nodes, compiled) = _name(paths[2].stem), read_smps(*paths)
    imported = Provenance("smps import", files=tuple(map(SourceFile.at, paths)))
    version = session.find("tree", reference(session.save(name, tree_content(nodes), imported)))
    return _own_job(session, name, tuple(map(_with_text, paths)), version, nodes, compiled)


def _own_job(
    session: Session,
    name: str,
    sources: tuple[SourceFile, ...],
    tree: Version,
    nodes: ScenarioTree,
    compiled: CompiledModel,
) -> tuple[Job, RunInputs]:
    provenance = Provenance("model compile", (("tree", tree.record_id),), files=sources)
    stored = session.save(name, model_content(compiled, sources), provenance)
    return Job(nodes, compiled), RunInputs(tree, model=session.find("model", reference(stored)))


def _model_source(model: File | Callable[..., Any]) -> tuple[str, tuple[SourceFile, ...]]:
    """The name to store a model under, and its source where Python still has it."""
    if not callable(model):
        return _name(Path(model).stem), (_with_text(Path(model)),)
    name = _name(getattr(model, "__name__", "model"))
    try:
        source = inspect.getsource(model).encode()
    except (OSError, TypeError):
        return name, ()
    sha256 = hashlib.sha256(source).hexdigest()
    return name, (SourceFile(f"{name}()", sha256, len(source), source.decode()),)


def _with_text(path: Path) -> SourceFile:
    with open_text(path) as source:
        return SourceFile.at(path, source.read())


def _name(stem: str) -> str:
    return stem.replace("@", "-")[: versions.LONGEST_NAME]
