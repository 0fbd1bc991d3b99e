"""Minimises a mean-risk objective of any wealth that is affine in a program's columns.

On a fan of paths whose wealth at the J risk times is `constant + matrix @ x`, path by path:

    program = LinearProgram.empty().with_columns("position", count, lower=-50, upper=50)
    wealth = Wealth(RiskNodes.fan(probabilities, J), matrix, constant, unit=1000)
    problem = MeanRisk(program, wealth, risk)
    optimum = problem.solve(Solver(options))
    x = problem.preferred(optimum, Solver(options))[:count]

A functional that is `terminal_only` needs only J = 1. Any cost of the program's own is added to
the objective.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import Basis, Optimum, Tuning
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.optimization.risk import RiskNodes, functional, risk_share
from hedgetree.services.optimization.solver import Solver

_ZERO_DUAL = 1e-7


@dataclass(frozen=True, eq=False)
class Wealth:
    """z = constant + matrix·x at each risk node, in money. `matrix` may be dense.

    The functional's own columns count money in `unit`s, which should bring wealth near the size
    of the other columns. The objective stays in money.
    """

    nodes: RiskNodes
    matrix: sparse.csr_array | Floats
    constant: Floats
    unit: float = 1.0


class MeanRisk:
    """`program` is the given one with the objective set and the functional's LP form appended."""

    def __init__(self, program: LinearProgram, wealth: Wealth, risk: RiskSpec) -> None:
        self._wealth, self._risk, self._share = wealth, risk, risk_share(risk)
        self._first_row = program.height
        self._form = functional(risk).linear_form(wealth.nodes)
        # Small probabilities must not push reduced costs below the solver's absolute tolerance.
        self._money_scale = max(1.0, len(wealth.nodes.probabilities) / wealth.unit)
        self._scale = self._money_scale / (self._share * self._form.worth + (1 - self._share))
        matrix = placed(wealth.matrix, 0, program.width)
        final = wealth.nodes.final_probabilities
        self._expected_loss = -(final @ matrix)
        self.program = replace(
            program,
            cost=program.cost + (1 - self._share) * self._expected_loss,
            offset=program.offset - (1 - self._share) * float(final @ wealth.constant),
        )
        if self._share > 0 or risk.limit is not None:
            self.program = self._with_functional(matrix)

    def _with_functional(self, matrix: sparse.csr_array) -> LinearProgram:
        form, unit, first = self._form, self._wealth.unit, self.program.width
        bounds = form.lower / unit, form.upper / unit
        cost = self._share * unit * form.cost
        program = self.program.with_columns("risk", len(cost), *bounds, cost)
        rows = sparse.hstack([form.wealth @ matrix / unit, form.matrix], "csr")
        given = form.wealth @ self._wealth.constant
        sides = (form.row_lower - given) / unit, (form.row_upper - given) / unit
        program = program.with_rows("risk_bound", rows, *sides)
        if self._risk.limit is None:
            return program
        row = placed(form.cost[None, :] / form.worth, first, program.width)
        return program.with_rows("risk_limit", row, upper=self._risk.limit / (unit * form.worth))

    def solve(
        self, solver: Solver, tuning: Tuning | None = None, start: Basis | None = None
    ) -> Optimum:
        found = solver.solve(_scaled(self.program, self._scale), tuning, start)
        return _rescaled(found, 1 / self._scale)

    def preferred(
        self, optimum: Optimum, solver: Solver, preferences: Sequence[Floats] = ()
    ) -> Floats:
        """Among the optimal solutions, the one that is cheapest by each preference in turn.

        A preference is a cost on the first columns. At γ = 1 the most expected wealth comes
        first, because the objective then ignores what happens outside the tail.
        """
        if optimum.timed_out:
            return optimum.values
        program, optimum = _scaled(self.program, self._scale), _rescaled(optimum, self._scale)
        for preference in [self._expected_loss] * (self._share == 1) + list(preferences):
            cost = self._money_scale * np.pad(preference, (0, program.width - len(preference)))
            face = replace(_optimal_face(program, optimum), cost=cost, offset=0.0)
            try:
                program, optimum = face, _solve_free_columns(face, optimum.values, solver)
            except SolveError as error:
                # Rounding can empty a face, and the solution in hand is optimal all the same.
                if error.reason != "time_limit":
                    continue
                if not program.integer.any():
                    raise
                optimum = replace(optimum, timed_out=True)
            if optimum.timed_out:
                progress.notice("time ran out while choosing among equally good plans")
                break
        return optimum.values

    def risk_weights(self, optimum: Optimum) -> Floats:
        """Theorem 5's λ at each risk node.

        Where ρ steers the plan these are the duals that support it. Where it does not, or the
        solver gave no duals, they are those of ρ alone at the plan's wealth.
        """
        wealth, price = self._wealth, self._share
        if optimum.duals is not None and self._risk.limit is not None:
            price = -optimum.duals[-1] / (wealth.unit * self._form.worth)
        if optimum.duals is not None and price * max(self._form.worth, 1.0) > _ZERO_DUAL:
            duals = optimum.duals[self._first_row :][: len(self._form.row_lower)]
            slopes = duals @ self._form.wealth / (price * wealth.unit)
            return np.asarray(slopes / wealth.nodes.node_probabilities + 0.0)
        if self._risk.measure == "neutral":
            return wealth.nodes.final_probabilities / wealth.nodes.node_probabilities
        reached = wealth.constant + wealth.matrix @ optimum.values[: wealth.matrix.shape[1]]
        fixed = replace(wealth, matrix=np.zeros((len(reached), 0)), constant=reached)
        alone = MeanRisk(LinearProgram.empty(), fixed, least_risk(self._risk))
        return alone.risk_weights(alone.solve(Solver()))


def least_risk(risk: RiskSpec) -> RiskSpec:
    """The objective that is ρ alone."""
    return risk.model_copy(update={"weight": 1.0, "limit": None})


def _scaled(program: LinearProgram, factor: float) -> LinearProgram:
    return replace(program, cost=factor * program.cost, offset=factor * program.offset)


def _rescaled(optimum: Optimum, factor: float) -> Optimum:
    duals = None if optimum.duals is None else factor * optimum.duals
    return replace(optimum, objective=factor * optimum.objective, duals=duals)


def _optimal_face(program: LinearProgram, optimum: Optimum) -> LinearProgram:
    """The program's optimal solutions: by complementary slackness, or else by one more row."""
    if optimum.duals is None:
        best = float(program.cost @ optimum.values)
        return program.with_rows("optimal", program.cost[None, :], upper=best + 1e-9 * abs(best))
    held = np.abs(program.cost - optimum.duals @ program.matrix) > _ZERO_DUAL
    binding = np.abs(optimum.duals) > _ZERO_DUAL
    activity = program.matrix @ optimum.values
    return replace(
        program,
        lower=np.where(held, optimum.values, program.lower),
        upper=np.where(held, optimum.values, program.upper),
        row_lower=np.where(binding, activity, program.row_lower),
        row_upper=np.where(binding, activity, program.row_upper),
    )


def _solve_free_columns(program: LinearProgram, feasible: Floats, solver: Solver) -> Optimum:
    """Solve without the fixed columns, which are most of those on an optimal face."""
    free = program.lower < program.upper
    if not program.cost[free].any():
        return Optimum(feasible, float(program.cost @ feasible), np.zeros(program.height))
    columns, rows = np.flatnonzero(free), np.flatnonzero(abs(program.matrix) @ free)
    found = solver.solve(program.restricted(columns, rows, feasible))
    values, duals = feasible.copy(), np.zeros(program.height)
    values[columns] = found.values
    if found.duals is None:
        return replace(found, values=values)
    duals[rows] = found.duals
    return Optimum(values, found.objective, duals)
