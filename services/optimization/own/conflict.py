"""Which constraints of an infeasible program conflict, whether or not it has integer columns."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver

SECONDS = 30.0
"""The search gives up after this long."""
SHOWN = 8
_STRETCHED = 1e-6


def infeasibility(program: LinearProgram) -> SolveError | None:
    """An error that names an irreducible conflict, if one is found in time."""
    solver = Solver(SolverOptions(time_limit=SECONDS))
    program = replace(program, cost=np.zeros(program.width))
    try:
        solver.solve(replace(program, integer=np.zeros(program.width, dtype=bool)))
    except SolveError as error:
        if error.reason == "infeasible":
            return error
    try:
        rows = _without_needless(program, _elastic_filter(program, solver), solver)
    except SolveError:
        return None
    involved = abs(program.matrix[rows]).sum(axis=0) > 0
    columns = np.flatnonzero(
        program.integer & (involved | (np.ceil(program.lower) > program.upper))
    )
    texts = [program.rows[row].text() for row in rows[:SHOWN]]
    texts += [f"the integrality of {program.columns[k].text()}" for k in columns[:SHOWN]]
    texts += ["and more"] if max(len(rows), len(columns)) > SHOWN else []
    return SolveError(
        f"no plan meets all constraints. Relax one of: {'; '.join(texts)}", "infeasible"
    )


def _elastic_filter(program: LinearProgram, solver: Solver) -> Ints:
    """Let rows stretch at a price, and enforce those that do, until that is impossible."""
    stretch = sparse.eye_array(program.height)
    wide = program.with_columns("stretch", 2 * program.height, lower=0.0, cost=1.0)
    wide = replace(wide, matrix=sparse.hstack([program.matrix, stretch, -stretch], "csr"))
    enforced = np.zeros(program.height, dtype=bool)
    while True:
        upper = np.append(program.upper, np.tile(np.where(enforced, 0.0, np.inf), 2))
        values = _solution(replace(wide, upper=upper), solver)
        if values is None:
            return np.flatnonzero(enforced)
        stretched: Bools = values[program.width :].reshape(2, -1).sum(axis=0) > _STRETCHED
        if not (stretched & ~enforced).any():
            raise SolveError("the constraints do not conflict")
        enforced |= stretched


def _without_needless(program: LinearProgram, rows: Ints, solver: Solver) -> Ints:
    """Drop each row that the conflict does not need. What is left at any time still conflicts."""
    columns, zeros = np.arange(program.width), np.zeros(program.width)
    with suppress(SolveError):
        for row in rows.tolist():
            if _solution(program.restricted(columns, rows[rows != row], zeros), solver) is None:
                rows = rows[rows != row]
    return rows


def _solution(program: LinearProgram, solver: Solver) -> Floats | None:
    try:
        return solver.solve(program).values
    except SolveError as error:
        if error.reason != "infeasible":
            raise
    return None
