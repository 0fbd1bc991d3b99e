"""Solving one run: a portfolio on a tree, a hedging rule, an own model, or SMPS files."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hedgetree.services.app.runs.execution import load_problem, solve_and_store
from hedgetree.services.app.runs.problems.base import Bench, Loaded
from hedgetree.services.app.runs.request import requests, run_inputs, with_run_options
from hedgetree.services.app.session import Answer, File, Session, reference
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.run_spec import Kind
from hedgetree.services.files.smps import read_smps
from hedgetree.services.files.tables.decoding import open_text
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.store import summaries, versions
from hedgetree.services.store.models import model_content
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.rows import plain
from hedgetree.services.store.trees import load_tree, tree_content
from hedgetree.services.store.versions import Version

Named = dict[str, str | None]
_FORMS: list[tuple[set[str], Kind]] = [
    ({"tree", "portfolio"}, "tree"),
    ({"scenarios", "portfolio"}, "rule"),
    ({"tree", "model"}, "model"),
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
            "hedging rule), --tree with --model, or --smps alone"
        )
    asked, bench, loaded = requests(options, kinds), Bench(), Loaded()
    with session.database.together():
        if smps:
            named = _read_smps(session, [Path(file) for file in smps], loaded)
        elif tree and model:
            named = _compile(session, tree, model, loaded)
        [inputs] = run_inputs(session, asked, **named)
        problem = session.read(load_problem, inputs, loaded)
        bench.check(problem, inputs.spec)
    run = session.read(summaries.run_summary, solve_and_store(session, bench, problem, inputs))
    if not run.is_solved:
        raise SolveError(f"run {run.number} failed: {run.message}", run.reason or "", run.number)
    return dict(plain(run))


def _compile(
    session: Session, tree: str, model: File | Callable[..., Any], loaded: Loaded
) -> Named:
    version = session.find("tree", tree)
    loaded[version.record_id] = nodes = session.load(load_tree, version)
    compiled = compile_model(model if callable(model) else Path(model), nodes)
    return _own(session, *_model_source(model), version, compiled, loaded)


def _read_smps(session: Session, paths: list[Path], loaded: Loaded) -> Named:
    if len(paths) != 3:
        raise InputError("--smps takes three files: the core, the time and the stoch file")
    name, (nodes, compiled) = _name(paths[2].stem), read_smps(*paths)
    imported = Provenance("smps import", files=tuple(map(SourceFile.at, paths)))
    version = session.find("tree", reference(session.save(name, tree_content(nodes), imported)))
    loaded[version.record_id] = nodes
    return _own(session, name, tuple(map(_with_text, paths)), version, compiled, loaded)


def _own(
    session: Session,
    name: str,
    sources: tuple[SourceFile, ...],
    tree: Version,
    compiled: CompiledModel,
    loaded: Loaded,
) -> Named:
    provenance = Provenance("model compile", (("tree", tree.record_id),), files=sources)
    model = reference(session.save(name, model_content(compiled, sources), provenance))
    loaded[session.find("model", model).record_id] = compiled
    return {"tree": str(tree), "model": model}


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
