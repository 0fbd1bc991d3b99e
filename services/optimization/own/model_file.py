"""Runs a user's model file once, to compile it. Nothing else ever runs that code."""

import logging
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.blocks import DATUM, Model
from hedgetree.services.optimization.compiled import CompiledModel

Build = Callable[[Model], Any]

_DATA_AS_A_NUMBER = (
    "what data() returns stands for all nodes at once, so it has no single value for pyo.value, "
    "if, min, max, math, fix or a Param: use pyo.Expr_if, or compute with NumPy first, as in "
    'part.data(np.maximum(model.tree.component("price"), 0)). A Var with data in its bounds takes '
    "no initialize"
)


def compile_model(model: Path | Build, tree: ScenarioTree) -> CompiledModel:
    """`model` is a function that adds parts to a `Model`, or a file that names it `build`."""
    source = getattr(getattr(model, "__code__", None), "co_filename", str(model))
    parts = Model(tree)
    with _running(source):
        if callable(model):
            model(parts)
        else:
            with _beside(Path(model)):
                _build_in(Path(model))(parts)
        compiled = parts.compile()
    if not any(part.variables and len(part.nodes) for part in compiled.parts):
        raise InputError(
            f"{source}: the model has no decision: make a part with model.part(NAME), "
            "and declare a pyo.Var on it"
        )
    for part in compiled.parts:
        if not len(part.nodes):
            progress.notice(f"{source}: the part {part.name} stands at no step of this tree")
    if not any(part.cash.constant.any() or part.cash.values.any() for part in compiled.parts):
        progress.notice(f"{source}: no part has an expression named cash, so any plan is optimal")
    return compiled


def _build_in(path: Path) -> Build:
    if not path.is_file():
        raise InputError("there is no such file: check the path")
    build: Build | None = runpy.run_path(str(path), run_name="hedgetree_model").get("build")
    if not callable(build):
        raise InputError("there is no function named build: define build(model), which adds parts")
    return build


@contextmanager
def _beside(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, as a script can."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


@contextmanager
def _running(source: str) -> Iterator[None]:
    """Keep standard output for results, and turn any failure into a message with its line."""
    pyomo_logs = [logging.getLogger(name) for name in ("pyomo.core", "pyomo.common.numeric_types")]
    for log in pyomo_logs:
        log.addFilter(_is_not_raised_too)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == source]
        text = " ".join(str(error).split())
        if isinstance(error, SyntaxError) and error.filename == source:
            lines, text = [error.lineno], error.msg
        kind = "" if isinstance(error, HedgetreeError) else f"{type(error).__name__}: "
        if DATUM in text:
            kind, text = "", _DATA_AS_A_NUMBER
        where = f"{source}, line {lines[-1]}" if lines else source
        raise InputError(f"{where}: {kind}{text}") from error
    finally:
        for log in pyomo_logs:
            log.removeFilter(_is_not_raised_too)


def _is_not_raised_too(record: logging.LogRecord) -> bool:
    return record.levelno < logging.ERROR
