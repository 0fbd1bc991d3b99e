"""Solves a compiled model on a tree, and checks the answer without the solver."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import FloorError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import FEASIBILITY, NodeValues, Reading, Solution
from hedgetree.services.optimization.assembly import Assembly, assemble
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.mean_risk import least_risk
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.risk import functional, objective
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.optimization.tree_program import TreeProgram, limit_error

AGREEMENT = 1e-6
"""The largest relative difference between the solver's objective and the recomputed one."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What a method of solving found, before it is checked.

    `cash_weights` are the duals of each stretch's cash, and `duals` those of the rows.
    """

    values: Floats
    objective: float
    gap: float
    method: str
    risk_weights: NodeValues
    cash_weights: Floats | None
    duals: Floats | None


@dataclass(frozen=True, eq=False)
class Replay:
    """Stored decisions in the rebuilt problem. `worst` names what they violate most, if anything.

    `max_violation` is in that constraint's unit, or relative for a risk limit and for very large
    terms. It is infinite where a decision is missing. The rest is recomputed from the decisions.
    """

    max_violation: float
    worst: str
    objective: float
    expected_wealth: float
    risk: float
    cash: Floats
    wealth: Floats
    lowest_cash: float | None = None

    @property
    def feasible(self) -> bool:
        return self.max_violation <= FEASIBILITY


class TreeProblem:
    """Any compiled model on its tree, solved as one program."""

    def __init__(self, model: CompiledModel, tree: ScenarioTree) -> None:
        self.lineage = Lineage(tree)
        self.assembly = assemble(model.parts, self.lineage)
        self.unit = self.assembly.money_unit(model.unit)

    def check(self, risk: RiskSpec) -> None:
        """Raise an `InputError` if `risk` cannot be measured on this tree."""
        check_risk(self.lineage, risk)

    def program(self, risk: RiskSpec) -> LinearProgram:
        stretches = self.lineage.cut_for(risk)
        return whole_program(self.assembly, stretches, risk, self.unit).program

    def solve(self, risk: RiskSpec, options: SolverOptions = DEFAULT_OPTIONS) -> Solution:
        start = time.perf_counter()
        stretches = self.lineage.cut_for(risk)
        with progress.task(f"Solving for {risk.measure}"):
            plan = solve_whole(self.assembly, stretches, risk, self.unit, Solver(options))
        values = plan.values + 0.0
        solution = checked(plan, replay([(self.assembly, values)], self.lineage, risk), self.unit)
        decisions = self.assembly.decisions(values)
        solution = replace(solution, decisions=decisions, readings=self.readings(plan, stretches))
        return replace(solution, solve_seconds=time.perf_counter() - start)

    def readings(self, plan: Plan, stretches: Stretches) -> dict[Reading, NodeValues]:
        return {}

    def replay(self, risk: RiskSpec, stored: Solution) -> Replay:
        values = self.assembly.values(stored.decisions)
        return replay([(self.assembly, values)], self.lineage, risk)


def check_risk(lineage: Lineage, risk: RiskSpec) -> None:
    """Evaluating one path finds bad options, and a general form that has no value."""
    functional(risk).evaluate(np.zeros((1, len(lineage.risk_steps(risk)))), np.ones(1))


def whole_program(
    assembly: Assembly, stretches: Stretches, risk: RiskSpec, unit: float
) -> TreeProgram:
    cash, fixed_cash = stretches.summing @ assembly.cash, stretches.summing @ assembly.fixed_cash
    return TreeProgram(assembly.program, cash, fixed_cash, stretches, risk, unit)


def solve_whole(
    assembly: Assembly,
    stretches: Stretches,
    risk: RiskSpec,
    unit: float,
    solver: Solver,
    preferences: Sequence[Floats] = (),
) -> Plan:
    problem, width = whole_program(assembly, stretches, risk, unit), assembly.program.width
    try:
        optimum = problem.solve(solver)
    except SolveError as error:
        if error.reason == "infeasible" and risk.min_cash is not None and stretches.floor:
            safest = whole_program(assembly, stretches.floor, risk.of_cash, unit).solve(solver)
            if -safest.objective < risk.min_cash:
                raise FloorError.of(risk.min_cash, -safest.objective, "on this tree") from None
        if error.reason != "infeasible" or risk.limit is None:
            raise
        safest = whole_program(assembly, stretches, least_risk(risk), unit).solve(solver)
        raise limit_error(risk, safest.objective, safest.gap) from None
    weights = None if optimum.duals is None else problem.cash_weights(optimum.duals)
    values = problem.preferred(optimum, solver, preferences)[:width]
    risk_weights = problem.node_risk_weights(optimum)
    return Plan(
        values, optimum.objective, optimum.gap, "whole", risk_weights, weights, optimum.duals
    )


def replay(decided: Sequence[tuple[Assembly, Floats]], lineage: Lineage, risk: RiskSpec) -> Replay:
    """What comes of the given values of each assembly's columns."""
    tree = lineage.tree
    violation, worst = max(assembly.program.worst_violation(values) for assembly, values in decided)
    cash = np.sum([part.fixed_cash + part.cash @ values for part, values in decided], axis=0)
    wealth = tree.accumulate(cash)
    if not np.isfinite(wealth).all():
        return Replay(np.inf, worst, np.nan, np.nan, np.nan, cash, wealth)
    steps, chances = lineage.risk_steps(risk), tree.probability[tree.leaves]
    measured = functional(risk).evaluate(
        wealth[tree.paths[:, steps]], chances, tree.pasts[:, steps]
    )
    expected = float(chances @ wealth[tree.leaves])
    if risk.limit is not None:
        excess = (measured - risk.limit) / max(1.0, float(np.abs(wealth).max()))
        violation, worst = max((violation, worst), (excess, "the risk limit" if excess > 0 else ""))
    lowest = lowest_cash(wealth, lineage, risk)
    if risk.min_cash is not None:
        excess = (risk.min_cash - lowest) / max(1.0, float(np.abs(wealth).max()))
        if excess > violation:
            violation, worst = excess, "the floor on cash"
    reached = objective(risk, measured, expected)
    return Replay(violation, worst, reached, expected, measured, cash, wealth, lowest)


def lowest_cash(wealth: Floats, lineage: Lineage, risk: RiskSpec) -> float:
    """The mean of the worst α of each path's lowest wealth at the marks."""
    tree = lineage.tree
    at_marks, chances = wealth[tree.paths[:, lineage.marks]], tree.probability[tree.leaves]
    return -functional(risk.of_cash).evaluate(at_marks, chances)


def checked(plan: Plan, outcome: Replay, unit: float = 1.0) -> Solution:
    """A solution, as yet without decisions, if they bear out what the solver claimed."""
    size = max(min(unit, 1.0), abs(plan.objective), 0.01 * float(np.abs(outcome.wealth).max()))
    # Breaking ties may improve on a plan that had a gap, but not by more than that.
    room = plan.gap * max(1.0, abs(plan.objective))
    if not -AGREEMENT * size - room <= outcome.objective - plan.objective <= AGREEMENT * size:
        raise SolveError(
            f"the solver's objective is {plan.objective:,.10g}, but its decisions give "
            f"{outcome.objective:,.10g}: look for numbers of very different sizes in the input, "
            "or for a risk form that rewards losing money"
        )
    if not outcome.feasible:
        raise SolveError(
            f"the solver's plan breaks {outcome.worst} by {outcome.max_violation:.3g}: look for "
            "numbers of very different sizes in the input"
        )
    return Solution(
        objective=outcome.objective,
        expected_wealth=outcome.expected_wealth,
        risk=outcome.risk,
        cash=outcome.cash,
        wealth=outcome.wealth,
        decisions={},
        lowest_cash=outcome.lowest_cash,
        risk_weights=plan.risk_weights,
        gap=plan.gap,
        method=plan.method,
    )
