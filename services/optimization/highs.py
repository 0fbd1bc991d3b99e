"""HiGHS, called with arrays."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization.optimum import Basis, Optimum, Tuning, relative_gap
from hedgetree.services.optimization.program import LinearProgram

_DEFAULTS: Tuning = {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-8}
_CONFLICTS_SHOWN = 8
_Status = highspy.HighsModelStatus
_Place = highspy.HighsBasisStatus
_PLACES = np.array([_Place.kLower, _Place.kUpper, _Place.kBasic], dtype=object)
_WITHOUT_END = (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)


def solve(program: LinearProgram, tuning: Tuning, start: Basis | None = None) -> Optimum:
    """Integer columns come back as HiGHS has them: whole only to its tolerance."""
    highs, is_integer = loaded(program, tuning), program.integer.any()
    if start is not None:
        highs.setBasis(_start(start, program))
    _interruptibly(highs, highs.run)
    status, outcome = highs.getModelStatus(), highs.getInfo()
    has_plan = outcome.primal_solution_status == highspy.kSolutionStatusFeasible
    timed_out = bool(status == _Status.kTimeLimit and is_integer and has_plan)
    if status in _WITHOUT_END and not has_plan and program.cost.any():
        # It has found a direction that earns for ever, but not yet a plan to start from.
        left = max(float(tuning.get("time_limit", np.inf)) - highs.getRunTime(), 0.0)
        solve(replace(program, cost=np.zeros(program.width)), {**tuning, "time_limit": left})
    if status != _Status.kOptimal and not timed_out:
        raise _failure(highs, program)
    solution, objective = highs.getSolution(), outcome.objective_function_value
    found = np.array(solution.col_value)
    if is_integer:
        gap = relative_gap(objective, outcome.mip_dual_bound)
        return Optimum(found, objective, gap=gap, timed_out=timed_out)
    return Optimum(
        found, objective, np.array(solution.row_dual), basis=_basis(highs, program, found)
    )


def _basis(highs: Any, program: LinearProgram, values: Floats) -> Basis:
    basic, slack = np.zeros(program.width, dtype=bool), np.ones(program.height, dtype=bool)
    if program.matrix.nnz:
        members = highs.getBasicVariables()[1]
        basic[members[members >= 0]] = True
        slack[:] = False
        slack[-1 - members[members < 0]] = True
    return Basis(basic, slack, values)


def _start(start: Basis, program: LinearProgram) -> Any:
    def statuses(basic: Bools, level: Floats, lower: Floats, upper: Floats) -> Any:
        return _PLACES[np.where(basic, 2, upper - level < level - lower)].tolist()

    basis, activity = highspy.HighsBasis(), program.matrix @ start.values
    basis.col_status = statuses(start.basic, start.values, program.lower, program.upper)
    basis.row_status = statuses(start.slack, activity, program.row_lower, program.row_upper)
    return basis


def loaded(program: LinearProgram, tuning: Tuning) -> Any:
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
    status = highs.getModelStatus()
    if status == _Status.kInfeasible or (status in _WITHOUT_END and not program.cost.any()):
        return SolveError(f"no plan meets all constraints{_conflict(highs, program)}", "infeasible")
    if status in _WITHOUT_END:
        return SolveError(
            "the objective improves without end: bound the decisions that earn money", "unbounded"
        )
    if status == _Status.kTimeLimit:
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
