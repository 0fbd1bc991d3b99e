"""HiGHS, called with arrays."""

import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization.optimum import Optimum, Tuning, WarmStart
from hedgetree.services.optimization.program import LinearProgram

_DEFAULTS: Tuning = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8}
_CONFLICTS_SHOWN = 8


def solve(program: LinearProgram, tuning: Tuning, start: WarmStart | None = None) -> Optimum:
    highs = _loaded(program, tuning)
    if start is not None:
        highs.setBasis(_extended_basis(start, program))
    _interruptibly(highs, highs.run)
    if highs.getModelStatus() == highspy.HighsModelStatus.kUnboundedOrInfeasible:
        highs.setOptionValue("presolve", "off")
        _interruptibly(highs, highs.run)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise _failure(highs, program)
    solution, outcome = highs.getSolution(), highs.getInfo()
    found, objective = np.array(solution.col_value), outcome.objective_function_value
    if program.integer.any():
        found[program.integer] = np.round(found[program.integer])
        gap = max(objective - outcome.mip_dual_bound, 0.0) / max(abs(objective), 1.0)
        return Optimum(found, objective, gap=gap)
    duals = np.array(solution.row_dual)
    return Optimum(found, objective, duals, basis=highs.getBasis())


def _extended_basis(start: WarmStart, program: LinearProgram) -> Any:
    """New columns rest at a bound and new rows are basic, which keeps the old duals."""
    columns = np.full(program.width, highspy.HighsBasisStatus.kLower, dtype=object)
    rows = np.full(program.height, highspy.HighsBasisStatus.kBasic, dtype=object)
    columns[start.columns] = start.optimum.basis.col_status
    rows[start.rows] = start.optimum.basis.row_status
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = columns.tolist(), rows.tolist()
    return basis


def _loaded(program: LinearProgram, tuning: Tuning) -> Any:
    highs = highspy.Highs()
    for name, value in {**_DEFAULTS, **tuning}.items():
        highs.setOptionValue(name, value)
    matrix = program.matrix
    status = highs.passModel(
        program.width,
        program.height,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolveError(
            "HiGHS refused the problem, most likely for a coefficient above 1e15 or a bound that "
            "is infinite on the wrong side: check the units of the input"
        )
    return highs


def _interruptibly(highs: Any, work: Callable[[], Any]) -> list[Any]:
    """Do `work` in a thread, since Python delivers Ctrl-C only to a main thread that is waiting."""
    result: list[Any] = []
    done = threading.Event()

    def run() -> None:
        try:
            result.append(work())
        finally:
            done.set()

    try:
        threading.Thread(target=run, daemon=True).start()
        while not done.wait(0.1):
            pass
    except BaseException:
        # HiGHS looks at its time limit in every iteration; a callback there would slow each one.
        highs.setOptionValue("time_limit", 0.0)
        done.wait(5)
        raise
    return result


def _failure(highs: Any, program: LinearProgram) -> SolveError:
    status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return SolveError(f"no plan meets all constraints{_conflict(highs, program)}", "infeasible")
    if status in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible):
        return SolveError(
            "the objective improves without end: bound the decisions that earn money", "unbounded"
        )
    if status == statuses.kTimeLimit:
        return SolveError("the time limit was reached", "time_limit")
    return SolveError(
        f"HiGHS stopped without an optimum ({highs.modelStatusToString(status)}): look for numbers "
        "of very different sizes in the input"
    )


def _conflict(highs: Any, program: LinearProgram) -> str:
    """A row or column that is impossible by itself; or else those of Farkas' proof."""
    texts = [program.columns[k].text() for k in np.flatnonzero(program.lower > program.upper)[:1]]
    empty = np.diff(program.matrix.indptr) == 0
    unmet = empty & ((program.row_lower > 0) | (program.row_upper < 0))
    impossible = np.flatnonzero(unmet | (program.row_lower > program.row_upper))
    texts += [program.rows[k].text() for k in impossible[:1]]
    if not texts and not program.integer.any():
        for _, found, ray in _interruptibly(highs, highs.getDualRay):
            if found:
                small = 1e-9 * np.abs(ray).max()
                rows = np.flatnonzero(np.abs(ray) > small)[: _CONFLICTS_SHOWN + 1]
                columns = np.flatnonzero(np.abs(ray @ program.matrix) > small)[:_CONFLICTS_SHOWN]
                texts = [program.rows[k].text() for k in rows]
                texts += [f"the bounds of {program.columns[k].text()}" for k in columns]
    more = "; and more" if len(texts) > _CONFLICTS_SHOWN else ""
    return f". Relax one of: {'; '.join(texts[:_CONFLICTS_SHOWN])}{more}" if texts else ""
