"""Solve a linear program with many rows and few real decisions through its dual.

In the dual, a row with a loss variable of its own becomes one bounded column, and the simplex
method flips thousands of those in a single step.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Bools
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization.optimum import Optimum
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver


def solve_through_dual(program: LinearProgram, solver: Solver) -> Optimum:
    """`program` must be bounded below. Other solvers than HiGHS get it as it is."""
    if not solver.is_highs:
        return solver.solve(program)
    columns = sparse.csc_array(program.matrix)
    is_loss = _loss_columns(program, columns)
    losses, others = columns[:, is_loss], np.flatnonzero(~is_loss)
    caps = np.full(program.height + len(others), np.inf)
    np.minimum.at(caps, losses.indices, program.cost[is_loss] / losses.data)
    # Bounds count as rows. Each finite side of a row has one multiplier.
    rows = sparse.vstack([columns[:, others], sparse.eye_array(len(others))], "csr")
    lower = np.append(program.row_lower, program.lower[others])
    upper = np.append(program.row_upper, program.upper[others])
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    dual = LinearProgram.empty().with_columns("lower", len(below), 0.0, caps[below], -lower[below])
    dual = dual.with_columns("upper", len(above), -np.inf, 0.0, -upper[above])
    cost = program.cost[others]
    dual = dual.with_rows("cost", sparse.csr_array(rows[np.append(below, above)].T), cost, cost)
    try:
        found = solver.solve(dual, {"presolve": "off"})
    except SolveError as error:
        if error.reason == "time_limit":
            raise
        # The program itself gives the better message.
        return solver.solve(program)
    assert found.duals is not None
    values = np.zeros(program.width)
    values[others] = -found.duals
    lacking = np.maximum(program.row_lower - program.matrix @ values, 0)
    values[is_loss] = lacking[losses.indices] / losses.data
    duals = np.bincount(np.append(below, above), found.values, len(lower))[: program.height]
    objective = program.offset - found.objective
    return replace(found, values=values, objective=objective, duals=duals.astype(np.float64))


def _loss_columns(program: LinearProgram, columns: sparse.csc_array) -> Bools:
    """The columns y ≥ 0 that only help to meet one row's lower side; one for each row at most."""
    is_single = (np.diff(columns.indptr) == 1) & (program.lower == 0) & np.isinf(program.upper)
    found = np.flatnonzero(is_single & (program.cost >= 0))
    found = found[columns.data[columns.indptr[found]] > 0]
    _, firsts = np.unique(columns.indices[columns.indptr[found]], return_index=True)
    return np.isin(np.arange(program.width), found[firsts])
