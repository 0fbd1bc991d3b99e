"""Hands a program to any solver that Pyomo knows."""

import math
import subprocess
import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError, SolveError, suggestion
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.optimum import Optimum, SolverOptions
from hedgetree.services.optimization.program import LinearProgram

_Ending = pyo.TerminationCondition
_NO_OPTIMUM = (_Ending.infeasible, _Ending.unbounded, _Ending.infeasibleOrUnbounded, _Ending.other)


def require_solver(name: str) -> Any:
    """Pyomo's interface to an installed solver."""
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
    return solver


def solve(program: LinearProgram, options: SolverOptions) -> Optimum:
    solver, model = require_solver(options.solver), _pyomo_model(program)
    limit = {} if options.time_limit is None else {"timelimit": math.ceil(options.time_limit)}
    try:
        with LoggingIntercept(module="pyomo"), redirect_stdout(sys.stderr):
            results = solver.solve(model, load_solutions=False, **limit)
            ending = results.solver.termination_condition
            if pyo.check_optimal_termination(results):
                model.solutions.load_from(results)
    except subprocess.TimeoutExpired:
        raise SolveError("the time limit was reached", "time_limit") from None
    except Exception as error:
        raise SolveError(f"the solver {options.solver} failed: {error}") from error
    if not pyo.check_optimal_termination(results):
        raise _failure(program, options, ending)
    # A column that stands in no row and has no cost is never sent, and gets no value.
    values = np.array([variable.value for variable in model.x.values()], dtype=np.float64)
    resting = np.where(program.integer, np.ceil(program.lower), program.lower).clip(min=0)
    values = np.where(np.isnan(values), np.minimum(resting, program.upper), values)
    values[program.integer] = np.round(values[program.integer])
    objective = program.offset + float(program.cost @ values)
    if program.integer.any():
        return Optimum(values, objective, gap=_gap(results, objective))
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


def _failure(program: LinearProgram, options: SolverOptions, ending: Any) -> SolveError:
    """Solvers are vague about why there is no optimum, so HiGHS is asked for the reason."""
    if ending == _Ending.maxTimeLimit:
        return SolveError("the time limit was reached", "time_limit")
    if ending in _NO_OPTIMUM:
        try:
            highs.solve(program, {"time_limit": options.time_limit or np.inf}, None)
        except SolveError as error:
            return error
    return SolveError(
        f"the solver {options.solver} stopped without an optimum ({ending}): "
        "raise --time-limit if there is one, or try another solver"
    )


def _gap(results: Any, objective: float) -> float:
    bound = results.problem.lower_bound
    if not isinstance(bound, int | float) or not math.isfinite(bound):
        return 0.0
    return max(0.0, (objective - bound) / max(1.0, abs(objective)))


def _support(program: LinearProgram, values: Floats, duals: Floats) -> bool:
    """Whether the duals prove `values` optimal. Interfaces differ in signs and omissions."""
    prices = np.append(duals, program.cost - duals @ program.matrix)
    levels = np.append(program.matrix @ values, values)
    lower = np.append(program.row_lower, program.lower)
    upper = np.append(program.row_upper, program.upper)
    slack = np.minimum(np.abs(levels - np.where(prices > 0, lower, upper)), 1 + np.abs(levels))
    return bool(np.abs(prices) @ slack <= 1e-5 * (1 + np.abs(program.cost) @ np.abs(values)))
