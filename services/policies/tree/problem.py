"""The portfolio's optimal plan on a tree."""

import time
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from hedgetree.services.assets import business as production
from hedgetree.services.assets import checks
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import STEP_HOURS
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import FuturesPath, NodeValues, Solution
from hedgetree.services.optimization.assembly import Assembly, assemble, values_at
from hedgetree.services.optimization.blocks import Model
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.problem import (
    Plan,
    Replay,
    check_risk,
    checked,
    replay,
    solve_whole,
    whole_program,
)
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.optimization.split import Production, solve_split
from hedgetree.services.policies.tree import trading as futures

UNIT = 1000.0
"""The solver counts wealth in thousands of EUR."""
NOTHING_HELD: Positions = MappingProxyType({})


class PortfolioProblem:
    """A portfolio on a tree, for any number of objectives. Bad input is refused on construction.

    A corridor lies around the risk-neutral dispatch, so with `futures.hedge_ratio` the
    constructor solves that.
    """

    unit = UNIT

    def __init__(
        self, tree: ScenarioTree, portfolio: Portfolio, held: Positions = NOTHING_HELD
    ) -> None:
        start = time.perf_counter()
        if tree.timezone != portfolio.timezone:
            tree = replace(tree, timezone=portfolio.timezone)
        self.portfolio, self.lineage = portfolio, Lineage(tree)
        times = checks.hourly_times(tree)
        self._load, self._heat = tree.component("load"), checks.heat_demand(tree, portfolio)
        self._products = checks.planned_deliveries(times, portfolio, held)
        model = Model(self.lineage)
        production.add_production(model, portfolio, self._heat, times)
        self.production = assemble(model.compile().parts, self.lineage)
        self._dispatch = Production(self.production, self.lineage)
        has_corridor = portfolio.futures and portfolio.futures.hedge_ratio and self._products
        hedge = self.volume_hedge() if has_corridor else {}
        self.book = futures.FuturesBook(self.lineage, times, portfolio, self._products, held, hedge)
        self._build_seconds = time.perf_counter() - start

    def check(self, risk: RiskSpec) -> None:
        """Raise an `InputError` if `risk` cannot be measured on this tree."""
        check_risk(self.lineage, risk)

    def volume_hedge(self) -> Positions:
        """The positions that cover each month's expected net purchase under neutral dispatch."""
        neutral = self._dispatch.reduced.all_values(self._dispatch.neutral(Solver()).values)
        purchase = self._decisions(neutral)["spot_purchase"].values
        expected = np.bincount(self.lineage.tree.step, self.lineage.probability * purchase)
        return futures.volume_hedge(self._products, expected.astype(np.float64))

    def program(self, risk: RiskSpec) -> LinearProgram:
        """The whole linear program, with no shortcut."""
        stretches = self.lineage.stretches(self.lineage.risk_steps(risk))
        return whole_program(self.assembly, stretches, risk, UNIT).program

    def solve(
        self, risk: RiskSpec, options: SolverOptions = DEFAULT_OPTIONS, *, shortcuts: bool = True
    ) -> Solution:
        """The optimal plan. The first solve reports the time that construction took."""
        start, solver = time.perf_counter(), Solver(options)
        self.check(risk)
        stretches = self.lineage.stretches(self.lineage.risk_steps(risk))
        with progress.task(f"Solving for {risk.measure}"):
            marks, plan = self._plan(stretches, risk, solver, shortcuts and solver.is_highs)
        width = self.production.program.width
        bounds = self.production.program.lower, self.production.program.upper
        dispatch = np.clip(plan.values[:width], *bounds) + 0.0
        paths = self.book.paths(marks, plan.values[width:])
        solution = checked(plan, self._outcome(risk, dispatch, paths))
        build_seconds, self._build_seconds = self._build_seconds, 0.0
        return replace(
            solution,
            decisions=self._decisions(dispatch),
            futures=paths,
            heat_marginal_cost=self._heat_marginal_cost(plan, stretches),
            build_seconds=build_seconds,
            solve_seconds=time.perf_counter() - start,
        )

    def replay(self, risk: RiskSpec, stored: Solution) -> Replay:
        """Check stored `decisions` and `futures` against this problem, and value them again."""
        dispatch = np.empty(self.production.program.width)
        by_part = self.production.by_part(dispatch)
        for part in self.production.parts:
            for k, variable in enumerate(part.variables):
                given = stored.decisions.get(production.decision_name(part.name, variable))
                by_part[part.name][:, k] = values_at(given, part.nodes)
        outcome = self._outcome(risk, dispatch, stored.futures)
        implied = self._decisions(dispatch)
        differences = [
            (name, nodes, values_at(stored.decisions.get(name), nodes) - amounts)
            for name, (nodes, amounts) in implied.items()
        ]
        for name, nodes, difference in differences + self.book.price_errors(stored.futures):
            excess = np.nan_to_num(np.abs(difference), nan=np.inf, posinf=np.inf)
            if excess.max(initial=0.0) > outcome.max_violation:
                worst = f"{name} at {self.lineage.tree.describe(nodes[excess.argmax()])}"
                outcome = replace(outcome, max_violation=float(excess.max()), worst=worst)
        return outcome

    def _outcome(
        self, risk: RiskSpec, dispatch: Floats, paths: Mapping[Product, FuturesPath]
    ) -> Replay:
        decided = [(self.production, dispatch), (self.book.assembly, self.book.values(paths))]
        return replay(decided, self.lineage, risk)

    @property
    def assembly(self) -> Assembly:
        return self.production.beside(self.book.assembly)

    def _plan(
        self, stretches: Stretches, risk: RiskSpec, solver: Solver, shortcuts: bool
    ) -> tuple[Assembly, Plan]:
        """The plan, and the marks that its last columns belong to."""
        if shortcuts:
            marks = self.book.merged(stretches)
            lateness = self.book.lateness(marks)
            plan = solve_split(self._dispatch, marks, lateness, stretches, risk, UNIT, solver)
            if plan is not None:
                return marks, plan
        marks = self.book.assembly
        lateness = np.pad(self.book.lateness(marks), (self.production.program.width, 0))
        return marks, solve_whole(self.assembly, stretches, risk, UNIT, solver, [lateness])

    def _decisions(self, dispatch: Floats) -> dict[str, NodeValues]:
        by_part = self.production.by_part(dispatch)
        chosen = {
            production.decision_name(part.name, variable): NodeValues(
                part.nodes, by_part[part.name][:, k].copy()
            )
            for part in self.production.parts
            for k, variable in enumerate(part.variables)
        }
        return chosen | production.balances(chosen, self.portfolio, self._load, self._heat)

    def _heat_marginal_cost(self, plan: Plan, stretches: Stretches) -> Floats | None:
        """In the node's own money: the dual, divided by the weight of the node's cash.

        Where that weight is 0 the plan follows expected wealth, and so does this cost.
        """
        if self.portfolio.chp is None:
            boiler = self.portfolio.boiler
            return None if boiler is None else np.full(len(self._heat), boiler.cost)
        if plan.cash_weights is None or plan.reduced_costs is None:
            return None
        weight, chance = plan.cash_weights[stretches.of_node], self.lineage.probability
        reduced = self.production.by_part(plan.reduced_costs)["chp"][:, 1]
        if (ignored := np.abs(weight) < 1e-6 * chance).any():
            neutral = self._dispatch.reduced_costs(self._dispatch.neutral(Solver()))
            reduced = np.where(ignored, self.production.by_part(neutral)["chp"][:, 1], reduced)
            weight = np.where(ignored, chance, weight)
        per_mwh = reduced / (weight * STEP_HOURS)
        return production.heat_marginal_cost(self.portfolio, self._heat, per_mwh)


def solve_portfolio(
    tree: ScenarioTree,
    portfolio: Portfolio,
    risk: RiskSpec,
    *,
    held: Positions = NOTHING_HELD,
    options: SolverOptions = DEFAULT_OPTIONS,
) -> Solution:
    """Raises `InputError` for bad input, and `SolveError` where no optimum is proven."""
    return PortfolioProblem(tree, portfolio, held).solve(risk, options)
