"""From a user's model file, function or SMPS files to stored versions."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hedgetree.services.app.runs.problems.base import Loaded
from hedgetree.services.app.runs.request import run_inputs
from hedgetree.services.app.session import File, Session, reference
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.files.smps import read_smps
from hedgetree.services.files.tables.decoding import open_text
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.placing import Fan
from hedgetree.services.store import versions
from hedgetree.services.store.models import model_content, stored_alike
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.trees import load_tree, tree_content
from hedgetree.services.store.versions import Kind, Version

MOST_NODES = 2_000_000
OwnModel = File | Callable[..., Any]


def model_inputs(
    session: Session, asked: Sequence[RunInputs], model: OwnModel, role: Kind, process: str
) -> list[RunInputs]:
    """A run for each request, on a tree or on scenarios. The model is built once for each `set`."""
    version, stored, found = session.find(role, process), dict[str, str](), []
    if role == "tree":
        nodes = session.load(load_tree, version)
    elif (size := version.facts["count"] * version.facts["steps"]) > MOST_NODES:
        raise InputError(
            f"scenarios {version} have {size:,} steps in all, but a lattice keeps the decisions of "
            f"at most {MOST_NODES:,}: use fewer scenarios, or longer steps"
        )
    else:
        nodes = Fan.of(session.read(load_scenarios, version.record_id, 1).part(np.arange(1)))
    for request in asked:
        if (key := repr(request.spec.set)) not in stored:
            source = model if callable(model) else Path(model)
            compiled = compile_model(source, nodes, request.spec.parameters, role != "tree")
            stored[key] = _save(session, *_source(model), version, compiled, request.spec)
        found += run_inputs(session, [request], **{role: str(version)}, model=stored[key])
    return found


def smps_inputs(
    session: Session, asked: list[RunInputs], paths: Sequence[Path], loaded: Loaded
) -> list[RunInputs]:
    if len(paths) != 3:
        raise InputError("--smps takes three files: the core, the time and the stoch file")
    if asked[0].spec.set:
        raise InputError("--set belongs to a --model file: SMPS files have no parameters")
    name, (nodes, compiled) = _name(paths[2].stem), read_smps(*paths)
    imported = Provenance("smps import", files=tuple(map(SourceFile.at, paths)))
    tree = session.find("tree", reference(session.save(name, tree_content(nodes), imported)))
    model = _save(session, name, tuple(map(_with_text, paths)), tree, compiled, asked[0].spec)
    loaded |= {tree.record_id: nodes, session.find("model", model).record_id: compiled}
    return run_inputs(session, asked, tree=str(tree), model=model)


def _save(
    session: Session,
    name: str,
    sources: tuple[SourceFile, ...],
    process: Version,
    compiled: CompiledModel,
    spec: RunSpec,
) -> str:
    """A portable model belongs to no tree. Going back to an earlier text makes no new version."""
    inputs = () if compiled.is_portable else (("tree", process.record_id),)
    options = {key: value for key, value in spec.recorded("model").items() if key == "set"}
    provenance = Provenance("model compile", inputs, options, sources)
    content = model_content(compiled, sources, options)
    if known := session.read(stored_alike, name, content, provenance):
        return str(known)
    return reference(session.save(name, content, provenance))


def _source(model: OwnModel) -> tuple[str, tuple[SourceFile, ...]]:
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
