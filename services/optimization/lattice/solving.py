"""Solves a batch: small programs all at once, and the others with HiGHS."""

import highspy
import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.lattice.batch import Answers, Batch, distinct, runs_of
from hedgetree.services.optimization.lattice.simplex import dual_simplex
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.program import excess
from hedgetree.services.optimization.solver import Solver

SMALL = 40
"""The most free columns with which pivoting together beats HiGHS."""
_CHUNK_VALUES = 400_000


def solve(batch: Batch, options: SolverOptions = DEFAULT_OPTIONS) -> Answers:
    """An unbounded program raises a `SolveError`. `options` hold for each one with integers."""
    answers, left = Answers.blank(batch), np.argsort(batch.owner, kind="stable")
    if batch.integer.any():
        _with_integers(batch, answers, options)
        return answers
    if batch.width - batch.given <= SMALL and len(batch):
        size, unproven = max(_CHUNK_VALUES // (batch.width * (batch.width + batch.height)), 1), []
        for some in np.array_split(left, -(-len(left) // size)):
            with np.errstate(all="ignore"):
                found, is_proven = dual_simplex(batch.taken(some))
            found.feasible[~is_proven] = False
            answers.put(some, found)
            unproven.append(some[~is_proven])
        left = np.concatenate(unproven)
    for _, run in runs_of(batch.owner[left]):
        _in_turn(batch, left[run], answers)
    return answers


def _in_turn(batch: Batch, programs: Ints, answers: Answers) -> None:
    """Programs with the same planes are one HiGHS model, changed in place and solved again."""
    last, planes = programs[0], batch.planes[batch.owner[programs[0]]]
    model = highs.loaded(batch.program(last), {"presolve": "off"})
    columns, rows = np.arange(batch.width, dtype=np.int32), np.arange(batch.height, dtype=np.int32)
    for index in programs:
        model.changeColsCost(len(columns), columns, batch.cost[index])
        model.changeColsBounds(len(columns), columns, batch.lower[index], batch.upper[index])
        model.changeRowsBounds(len(rows), rows, batch.row_lower[index], batch.row_upper[index])
        for k in np.flatnonzero(batch.coefficients[index] != batch.coefficients[last]):
            model.changeCoeff(batch.rows[k], batch.columns[k], batch.coefficients[index, k])
        model.run()
        last = index
        if (status := model.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
            continue
        solution = model.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual)
        if status != highspy.HighsModelStatus.kOptimal or not _is_accurate(batch, index, values):
            model.clearSolver()
            try:
                optimum = highs.solve(batch.program(index), {})
            except SolveError as error:
                if error.reason != "infeasible":
                    raise
                continue
            values, duals = optimum.values, np.asarray(optimum.duals)
        answers.feasible[index], answers.values[index] = True, values
        answers.duals[index] = duals[: batch.height]
        answers.pull[index] = duals[batch.height :] @ planes[:, :-1]


def _is_accurate(batch: Batch, index: int, values: Floats) -> bool:
    """Starting from the last basis can lose digits, among planes that are nearly parallel."""
    terms = batch.coefficients[index] * values[batch.columns]
    levels = np.bincount(batch.rows, terms, batch.height).astype(np.float64)
    missed = excess(levels, batch.row_lower[index], batch.row_upper[index])
    return bool(missed.max(initial=0.0) <= 2e-7 + 1e-13 * np.abs(terms).max(initial=0.0))


def _with_integers(batch: Batch, answers: Answers, options: SolverOptions) -> None:
    """Equal programs are solved once. There are no duals."""
    sides = batch.lower, batch.upper, batch.row_lower, batch.row_upper
    numbers = np.column_stack([batch.cost, batch.coefficients, *sides, batch.owner])
    firsts, like = distinct(numbers)
    for group, index in enumerate(firsts):
        try:
            optimum = Solver(options).solve(batch.program(index))
        except SolveError as error:
            if error.reason != "infeasible":
                raise
        else:
            answers.feasible[like == group], answers.values[like == group] = True, optimum.values
