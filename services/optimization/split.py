"""Solves production apart from trading and risk, with a proven gap.

Production and trading share no row; they meet only in the cash of each stretch. A master program
holds trading, wealth and risk, and those few columns of production that it has reason to move. Its
duals weigh each stretch's cash. What production could still gain at those weights is the Lagrangian
gap, and the columns that would gain it join the master.
"""

import hashlib
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import FloorError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.assembly import Assembly
from hedgetree.services.optimization.dominance import reduced
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.mean_risk import least_risk
from hedgetree.services.optimization.optimum import Basis, Optimum, Tuning, relative_gap
from hedgetree.services.optimization.pieces import Pieces, PieceSolver
from hedgetree.services.optimization.problem import Plan
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.optimization.tree_program import TreeProgram, limit_error

GAP = 1e-7
"""The relative gap at which the method stops."""
_MOST_ROUNDS = 50
_CHUNK_STEPS = 500
_MASTER: Tuning = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}

Starts = dict[tuple[object, ...], Basis | None]

_NEUTRAL: WeakValueDictionary[bytes, Pieces] = WeakValueDictionary()
"""The optima that are in use. Portfolios that differ only in their trading share one."""


class Production:
    """A linear model with bounded decisions whose rows join nearby nodes only."""

    def __init__(self, assembly: Assembly, lineage: Lineage) -> None:
        self._lineage = lineage
        self.reduced = reduced(assembly)
        self.pieces = PieceSolver(self.reduced.program)
        self.nodes = assembly.column_nodes[self.reduced.kept]
        self._neutral: Pieces | None = None

    def neutral(self, solver: Solver) -> Pieces:
        """The optimum of expected cash. It is found once, and every objective starts from it."""
        if self._neutral is None:
            tree, nodes = self._lineage.tree, self.nodes
            per_path = tree.steps // _CHUNK_STEPS + 1
            chunk = self._lineage.path_of[nodes] * per_path + tree.step[nodes] // _CHUNK_STEPS
            cost = -(self._lineage.probability @ self.reduced.cash)
            key = _fingerprint(self.reduced.program, cost, chunk)
            self._neutral = _NEUTRAL.get(key) or self.pieces.solve(cost, chunk, solver)
            _NEUTRAL[key] = self._neutral
        return self._neutral

    def duals(self, optimum: Pieces) -> Floats:
        """Those of all the model's rows."""
        return self.reduced.all_duals(optimum.duals, optimum.reduced_costs)


def _fingerprint(program: LinearProgram, *more: NDArray[Any]) -> bytes:
    matrix, found = program.matrix, hashlib.sha256(repr(program.matrix.shape).encode())
    sides = program.lower, program.upper, program.row_lower, program.row_upper
    for array in (matrix.indptr, matrix.indices, matrix.data, *sides, *more):
        found.update(np.ascontiguousarray(array).data)
    return found.digest()


class _NotProvenError(Exception):
    """The method does not apply, and the whole program must decide."""


@dataclass(frozen=True, eq=False)
class _Round:
    master: TreeProgram
    optimum: Optimum
    weights: Floats
    priced: Pieces
    bound: float
    gap: float


def solve_split(
    production: Production,
    trading: Assembly,
    preference: Floats,
    stretches: Stretches,
    risk: RiskSpec,
    unit: float,
    solver: Solver,
    starts: Starts,
) -> Plan | None:
    """A plan over production's columns and then trading's, or None if none could be proven.

    `preference` is a cost on trading's columns that breaks ties. A master starts from the basis in
    `starts` that has its shape, and leaves its own there for a later call with other bounds.
    """
    try:
        return _Split(production, trading, stretches, unit, solver, starts).plan(risk, preference)
    except _NotProvenError:
        return None


class _Split:
    def __init__(
        self,
        production: Production,
        trading: Assembly,
        stretches: Stretches,
        unit: float,
        solver: Solver,
        starts: Starts,
    ) -> None:
        self.production, self.trading, self.stretches = production, trading, stretches
        self.unit, self.solver, self.starts = unit, solver, starts
        self.neutral = production.neutral(solver)
        self.cash = stretches.summing @ production.reduced.cash
        self.trading_cash = stretches.summing @ trading.cash
        self.fixed_cash = stretches.summing @ (production.reduced.fixed_cash + trading.fixed_cash)
        self.moving: Bools = np.zeros(len(self.neutral.values), dtype=bool)

    def plan(self, risk: RiskSpec, preference: Floats) -> Plan:
        last = self.converged(risk, self.solver.options.gap)
        if last is None and risk.min_cash is not None and self.stretches.floor:
            # The columns that the plan with the most cash moves meet the floor if any do.
            cash = copy(self)
            cash.stretches = self.stretches.floor
            richest, self.moving = cash.converged(risk.of_cash), cash.moving
            if richest and -richest.optimum.objective < risk.min_cash:
                raise FloorError.of(risk.min_cash, -richest.optimum.objective, "on this tree")
            last = self.converged(risk, self.solver.options.gap)
        if last is None and risk.limit is not None:
            # The columns that the safest plan moves meet the limit if any do.
            safest = self.converged(least_risk(risk))
            if safest and safest.optimum.objective > risk.limit:
                raise limit_error(risk, safest.optimum.objective)
            last = self.converged(risk, self.solver.options.gap)
        if last is None:
            raise _NotProvenError
        values = last.master.preferred(last.optimum, self.solver, [preference])
        return Plan(
            np.append(
                self.production.reduced.all_values(self.dispatch(values)), values[: len(preference)]
            ),
            last.optimum.objective,
            last.gap,
            "split",
            last.master.node_risk_weights(last.optimum),
            last.weights,
            self.production.duals(last.priced),
        )

    def converged(self, risk: RiskSpec, enough: float | None = None) -> _Round | None:
        """The round that closes the gap, or gets it to `enough`; None if the master has no plan."""
        master, latest = self.master(risk), None
        shape = risk.model_dump_json(), *master.program.matrix.shape
        start = self.starts.get(shape)
        for _ in range(_MOST_ROUNDS):
            try:
                optimum = master.solve(self.solver, _MASTER, start)
            except SolveError as error:
                if error.reason == "time_limit":
                    raise
                return None
            if latest is None:
                self.starts[shape] = optimum.basis
            latest = self.priced(master, optimum, latest)
            if latest.gap <= GAP:
                return latest
            if (gap := relative_gap(optimum.objective, latest.bound)) <= (enough or 0.0):
                return replace(latest, gap=gap)
            moved = np.abs(latest.priced.values - self.neutral.values) > 1e-9
            if not (moved & ~self.moving).any():
                break
            master, start = self.grown(risk, latest, moved)
        raise _NotProvenError

    def grown(self, risk: RiskSpec, last: _Round, more: Bools) -> tuple[TreeProgram, Basis]:
        """The master with `more` moving columns, and a basis to start from.

        That is the last one, with production as it was priced: optimal if the weights stay.
        """
        pieces, trading, known = self.production.pieces, self.trading.program, last.optimum.basis
        assert known is not None
        before = np.flatnonzero(self.moving)
        self.moving = pieces.whole_pieces(last.priced, np.flatnonzero(self.moving | more))
        after = np.flatnonzero(self.moving)
        priced = last.priced.basis(after, pieces.rows_of(after))
        columns = slice(trading.width, trading.width + len(before))
        rows = slice(trading.height, trading.height + len(pieces.rows_of(before)))
        spliced: Iterator[Any] = (
            np.concatenate([old[: run.start], new, old[run.stop :]])
            for old, new, run in zip(known, priced, (columns, rows, columns), strict=True)
        )
        return self.master(risk), Basis(*spliced)

    def master(self, risk: RiskSpec) -> TreeProgram:
        """Its columns are trading's, then the moving ones, then those of wealth and risk."""
        columns, values = np.flatnonzero(self.moving), self.neutral.values
        rows = self.production.pieces.rows_of(columns)
        free = self.production.reduced.program.restricted(columns, rows, values)
        cash = sparse.hstack([self.trading_cash, self.cash[:, columns]], "csr")
        fixed_cash = self.fixed_cash + self.cash @ (values * ~self.moving)
        program = self.trading.program.beside(free)
        return TreeProgram(program, cash, fixed_cash, self.stretches, risk, self.unit)

    def dispatch(self, master_values: Floats) -> Floats:
        values = self.neutral.values.copy()
        values[self.moving] = master_values[self.trading.program.width :][: self.moving.sum()]
        return values

    def priced(self, master: TreeProgram, optimum: Optimum, last: _Round | None) -> _Round:
        assert optimum.duals is not None
        weights = master.cash_weights(optimum.duals)
        if (weights < -1e-7 * self.stretches.probability).any():
            # Substituted columns and merged marks rest on more cash being never worse.
            raise _NotProvenError
        priced = self.repriced(np.maximum(weights, 0.0), last)
        cost = priced.program.cost
        reached = float(cost @ self.dispatch(optimum.values))
        size = max(1.0, abs(optimum.objective), 1e-3 * abs(reached))
        gain = max(reached - priced.lower_bound(), 0)
        return _Round(master, optimum, weights, priced, optimum.objective - gain, gain / size)

    def repriced(self, weights: Floats, last: _Round | None) -> Pieces:
        """From the last round, unless that was blind to cash which now counts."""
        known, before = self.neutral, self.stretches.probability
        if last and (np.maximum(last.weights, 0.0) >= 1e-6 * weights).all():
            known, before = last.priced, last.weights
        factor = np.divide(weights, before, out=np.zeros(len(before)), where=before > 0)
        by_column = factor[self.stretches.of_node][self.production.nodes]
        return self.production.pieces.repriced(
            known, -(weights @ self.cash), by_column, self.solver
        )
