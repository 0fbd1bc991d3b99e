"""Hands a program to any solver that Pyomo knows."""

import math
import subprocess
import sys
import time
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.opt.solver import SystemCallSolver

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError, SolveError, suggestion
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.optimum import PROVEN, Optimum, SolverOptions, relative_gap
from hedgetree.services.optimization.program import LinearProgram

_Ending = pyo.TerminationCondition
_NO_OPTIMUM = (_Ending.infeasible, _Ending.unbounded, _Ending.infeasibleOrUnbounded, _Ending.other)
_OPTION_NAMES = {
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "xpress": ("timelimit", "miprelstop"),
    "mosek": ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
    "cuopt": ("time_limit", "mip_relative_gap"),
    "cbc": ("sec", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "highs": ("time_limit", "mip_rel_gap"),
}
"""Each solver's own names for the time limit and the gap. Many interfaces drop Pyomo's."""
_OVERRUN = 10
"""Seconds that a program which knows its limit gets to hand in its plan, before it is ended."""
_ROUGHLY = 1e-2
"""A solver that is stopped may hand in what is no plan at all, such as the relaxation's."""


def require_solver(name: str, time_limit: float | None = None) -> Any:
    """Pyomo's interface to an installed solver that can be held to `time_limit`."""
    # For a name that it does not know, Pyomo would run any program of that name.
    if name.lower() not in pyo.SolverFactory:
        raise InputError(
            f"Pyomo knows no solver {name!r}{suggestion(name, pyo.SolverFactory)}: "
            "give --solver a name such as highs, gurobi, cplex, cbc or glpk"
        )
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name.lower())
        if not solver.available(exception_flag=False):
            raise InputError(
                f"the solver {name} is not installed, or has no licence: install it, "
                "or leave out --solver to use HiGHS"
            )
    if time_limit is not None and not (_option_names(name) or _obeys_pyomo(solver)):
        raise InputError(
            f"a time limit cannot be passed to the solver {name}: leave out --time-limit, or use "
            f"one of {', '.join(_OPTION_NAMES)}"
        )
    return solver


def _option_names(name: str) -> tuple[str, str] | None:
    words = name.lower().split("_")
    return next((_OPTION_NAMES[word] for word in words if word in _OPTION_NAMES), None)


def _obeys_pyomo(solver: Any) -> bool:
    """Pyomo ends a separate program at its limit, and its newer interfaces pass the limit on."""
    return isinstance(solver, SystemCallSolver) or "time_limit" in getattr(solver, "config", ())


def _limits(solver: Any, options: SolverOptions, is_integer: bool) -> dict[str, Any]:
    """Set the solver's own options, and return Pyomo's."""
    names = _option_names(options.solver)
    if names and is_integer:
        solver.options[names[1]] = options.integer_gap
    if options.time_limit is None:
        return {}
    seconds = math.ceil(options.time_limit)
    if names:
        solver.options[names[0]] = seconds
    if names and isinstance(solver, SystemCallSolver):
        seconds += _OVERRUN
    return {"timelimit": seconds}


def solve(program: LinearProgram, options: SolverOptions) -> Optimum:
    """Integer columns come back as the solver has them: whole only to its tolerance."""
    solver, model = require_solver(options.solver, options.time_limit), _pyomo_model(program)
    is_integer, began = bool(program.integer.any()), time.monotonic()
    try:
        with LoggingIntercept(module="pyomo"), redirect_stdout(sys.stderr):
            limits = _limits(solver, options, is_integer)
            results = solver.solve(model, load_solutions=False, **limits)
            ending = results.solver.termination_condition
            is_optimal = pyo.check_optimal_termination(results)
            is_late = time.monotonic() - began >= (options.time_limit or np.inf)
            timed_out = not is_optimal and (ending == _Ending.maxTimeLimit or is_late)
            has_plan = is_optimal or (
                is_integer and (timed_out or ending == _Ending.feasible) and len(results.solution)
            )
            if has_plan:
                results.solver.status = pyo.SolverStatus.ok
                model.solutions.load_from(results)
    except subprocess.TimeoutExpired:
        raise SolveError("the time limit was reached", "time_limit") from None
    except Exception as error:
        raise SolveError(f"the solver {options.solver} failed: {error}") from error
    if not has_plan:
        raise _failure(program, options, _Ending.maxTimeLimit if timed_out else ending, began)
    # A column that stands in no row and has no cost is never sent, and gets no value.
    values = np.array([variable.value for variable in model.x.values()], dtype=np.float64)
    resting = np.where(program.integer, np.ceil(program.lower), program.lower).clip(min=0)
    values = np.where(np.isnan(values), np.minimum(resting, program.upper), values)
    objective = program.offset + float(program.cost @ values)
    if timed_out and program.worst_violation(values)[0] > _ROUGHLY:
        raise SolveError("the time limit was reached", "time_limit")
    if is_integer:
        gap = _gap(results, objective, options, timed_out)
        return Optimum(values, objective, gap=gap, timed_out=timed_out)
    duals = np.zeros(program.height)
    for row, constraint in model.rows.items():
        duals[row] = model.dual.get(constraint, 0.0)
    return Optimum(values, objective, duals if _support(program, values, duals) else None)


def _pyomo_model(program: LinearProgram) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(program.width),
        domain=lambda _, k: pyo.Integers if program.integer[k] else pyo.Reals,
        bounds=lambda _, k: (float(program.lower[k]), float(program.upper[k])),
    )
    # Its terms keep an empty row or objective from being a mere number, which Pyomo refuses.
    model.one = pyo.Var(bounds=(1, 1))
    columns, matrix = list(model.x.values()), program.matrix

    def linear(positions: Any, factors: Floats, constant: float = 0.0) -> Any:
        pairs = zip(factors.tolist(), positions.tolist(), strict=True)
        terms = [MonomialTermExpression((factor, columns[k])) for factor, k in pairs if factor]
        return LinearExpression(terms) + constant if terms else model.one + (constant - 1)

    def row(_: Any, k: int) -> Any:
        lower, upper = float(program.row_lower[k]), float(program.row_upper[k])
        if (lower, upper) == (-np.inf, np.inf):
            return pyo.Constraint.Skip
        own = slice(*matrix.indptr[k : k + 2])
        body = linear(matrix.indices[own], matrix.data[own])
        return body == lower if lower == upper else (lower, body, upper)

    model.rows = pyo.Constraint(range(program.height), rule=row)
    model.cost = pyo.Objective(expr=linear(np.arange(program.width), program.cost, program.offset))
    if not program.integer.any():
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _failure(
    program: LinearProgram, options: SolverOptions, ending: Any, began: float
) -> SolveError:
    """Solvers are vague about why there is no optimum, so HiGHS is asked for the reason."""
    if ending == _Ending.maxTimeLimit:
        return SolveError("the time limit was reached", "time_limit")
    if ending in _NO_OPTIMUM:
        try:
            left = (options.time_limit or np.inf) - (time.monotonic() - began)
            highs.solve(program, {"time_limit": max(left, 0.0)})
        except SolveError as error:
            return error
    return SolveError(
        f"the solver {options.solver} stopped without an optimum ({ending}): "
        "raise --time-limit if there is one, or try another solver"
    )


def _gap(results: Any, objective: float, options: SolverOptions, timed_out: bool) -> float:
    """Some interfaces have no bound, or repeat the objective. Then only what was asked holds."""
    bound = results.problem.lower_bound
    has_bound = isinstance(bound, int | float) and math.isfinite(bound)
    reported = relative_gap(objective, bound) if has_bound else 0.0
    if timed_out:
        return reported if reported > PROVEN else np.inf
    if not _option_names(options.solver):
        return reported
    return min(reported if reported > PROVEN else np.inf, options.integer_gap)


def _support(program: LinearProgram, values: Floats, duals: Floats) -> bool:
    """Whether the duals prove `values` optimal. Interfaces differ in signs and omissions."""
    prices = np.append(duals, program.cost - duals @ program.matrix)
    levels = np.append(program.matrix @ values, values)
    lower = np.append(program.row_lower, program.lower)
    upper = np.append(program.row_upper, program.upper)
    slack = np.minimum(np.abs(levels - np.where(prices > 0, lower, upper)), 1 + np.abs(levels))
    return bool(np.abs(prices) @ slack <= 1e-5 * (1 + np.abs(program.cost) @ np.abs(values)))
