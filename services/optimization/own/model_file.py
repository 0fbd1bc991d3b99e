"""Runs a user's model file once, to compile it. Nothing else ever runs that code."""

import inspect
import logging
import operator
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, InputError, suggestion
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.compiled import TABLES, CompiledModel, Part
from hedgetree.services.optimization.formulas import DATUM
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.modelling import Model

Build = Callable[..., Any]

_DATA_AS_A_NUMBER = (
    "what data() returns stands for all nodes at once, so it has no single value for pyo.value, "
    "if, min, max, math, fix or a Param: use pyo.Expr_if, or compute with NumPy first, as in "
    'part.data(np.maximum(model.tree.component("price"), 0)). A Var with data in its bounds takes '
    "no initialize"
)


def compile_model(
    model: Path | Build,
    tree: ScenarioTree,
    parameters: Mapping[str, Any] | None = None,
    must_be_portable: bool = False,
) -> CompiledModel:
    """`model` is a function that adds parts to a `Model`, or a file that names it `build`.

    `parameters` are its keyword arguments.
    """
    source, ties = getattr(getattr(model, "__code__", None), "co_filename", str(model)), []

    def tie(what: str) -> None:
        if must_be_portable:
            raise InputError(
                f"{what} holds for one tree's nodes only, so the model cannot meet other data: "
                'use part.data("NAME"), by_step=True or pyo.Expr_if, or solve it with --tree'
            )
        ties.append(what)

    parts = Model(tree, tie=tie)
    with _running(source):
        if callable(model):
            _call(model, parts, parameters or {})
        else:
            with _beside(Path(model)):
                _call(_build_in(Path(model)), parts, parameters or {})
        compiled = replace(parts.compile(), expressions=parts.named_expressions())
        for part in compiled.parts + compiled.expressions:
            if any(None in getattr(part, name).formulas for name in TABLES):
                tie(f"an expression in the part {part.name}")
    compiled = replace(compiled, is_portable=not ties)
    for text in _lost_rows(compiled, Lineage(tree)):
        progress.notice(f"{source}: {text}")
    if not any(part.variables and len(part.nodes) for part in compiled.parts):
        raise InputError(
            f"{source}: the model has no decision: make a part with model.part(NAME), "
            "and declare a pyo.Var on it"
        )
    for part in compiled.parts:
        if not len(part.nodes):
            progress.notice(f"{source}: the part {part.name} stands at no step of these data")
    if not any(part.cash.constant.any() or part.cash.values.any() for part in compiled.parts):
        progress.notice(f"{source}: no part has an expression named cash, so any plan is optimal")
    return compiled


def _call(build: Build, model: Model, parameters: Mapping[str, Any]) -> None:
    taken = list(inspect.signature(build).parameters.values())[1:]
    named = {p.name: p for p in taken if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in taken)
    for name in () if takes_any else sorted(parameters.keys() - named.keys()):
        raise InputError(
            f"--set names {name!r}{suggestion(name, named)}, but build takes "
            f"{', '.join(named) or 'no parameter'}: declare it, as in def build(model, {name}=1)"
        )
    for name in (n for n, p in named.items() if p.default is p.empty and n not in parameters):
        raise InputError(f"build needs the parameter {name}: give --set {name}=VALUE")
    build(model, **parameters)


def _lost_rows(model: CompiledModel, lineage: Lineage) -> Iterator[str]:
    """The constraints that `previous` without `initial` leaves out, where that looks unmeant.

    A limit on one variable's change needs no first row. Nor does a row whose variables a part for
    just those first steps takes care of.
    """
    homes, step = {part.name: part for part in model.parts}, lineage.tree.step

    def variables(part: Part, rows: Any) -> set[tuple[str, int]]:
        columns = [(part.name, k) for k in range(len(part.variables))]
        columns += [reference[:2] for reference in part.references]
        return {columns[k] for k in part.term_columns[np.isin(part.term_rows, rows)]}

    for part in model.parts:
        said = set()
        for column, (home, variable, lag, initial) in enumerate(
            part.references, len(part.variables)
        ):
            if not (lag and np.isnan(initial)):
                continue
            if not len(
                lost := part.nodes[lineage.instances(homes[home].nodes, part.nodes, lag) < 0]
            ):
                continue
            starts = (each for each in model.parts if each is not part and len(each.nodes))
            settled = {
                used
                for each in starts
                if step[each.nodes[-1]] <= step[lost[-1]]
                for used in variables(each, each.term_rows)
            }
            for row in part.term_rows[part.term_columns == column].tolist():
                used, name = variables(part, row), part.constraints[row]
                sides = (table.expanded()[0, row] for table in (part.row_lower, part.row_upper))
                is_ramp = len(used) == 1 and operator.ne(*sides)
                if not (is_ramp or used <= settled or name.partition("[")[0] in said):
                    said.add(name.partition("[")[0])
                    yield (
                        f"{part.name}.{name} is left out at step {step[lost[0]]}, where "
                        f"{homes[home].variables[variable]} has no previous value. A balance then "
                        "makes stock from nothing: give previous() an initial"
                    )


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
