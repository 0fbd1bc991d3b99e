"""The portfolio's optimal plan on a tree."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.kinds.store import Store
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import FloorError
from hedgetree.services.domain.products import Positions, Product, Trade
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import FuturesPath, NodeValues, Solution
from hedgetree.services.optimization.assembly import Assembly, assemble, values_at
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.modelling import Model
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
from hedgetree.services.optimization.split import Production, Starts, solve_split
from hedgetree.services.policies.orders import Placed, as_stated, orders, place
from hedgetree.services.policies.proxy import proxy_caution
from hedgetree.services.policies.tree.production import Nodes, add_production
from hedgetree.services.policies.tree.trading import FuturesBook
from hedgetree.services.policies.volume import corridor, today, volume_hedge

UNIT = 1000.0
"""The solver counts wealth in thousands of EUR."""
NOTHING_HELD: Positions = MappingProxyType({})


class _Found(NamedTuple):
    """A `plan` on some `stretches`, as the plant's columns and each product's path."""

    stretches: Stretches
    plan: Plan
    dispatch: Floats
    paths: dict[Product, FuturesPath]


class PortfolioProblem:
    """A portfolio on a tree, for any number of objectives. Bad input is refused on construction.

    A corridor lies around the risk-neutral dispatch, so with one the constructor solves that.
    """

    unit = UNIT

    def __init__(
        self, tree: ScenarioTree, portfolio: Portfolio, held: Positions = NOTHING_HELD
    ) -> None:
        start = time.perf_counter()
        if tree.timezone != portfolio.timezone:
            tree = replace(tree, timezone=portfolio.timezone)
        self.portfolio, self.nodes = portfolio, Nodes(tree, portfolio)
        self.nodes.check()
        self.exchange = Exchange.of(portfolio, self.nodes.horizon)
        self.exchange.check(held)
        weeks = calendar.risk_steps(tree.steps, tree.times, tree.timezone, "week")
        marks = self.exchange.marks if self.exchange.listings else np.append(0, weeks)
        self.lineage = Lineage(tree, np.union1d(marks, tree.steps - 1))
        model = Model(self.lineage)
        self._names = add_production(model, self.nodes)
        self.production = assemble(model.compile().parts, self.lineage)
        self._dispatch = Production(self.production, self.lineage)
        futures = portfolio.futures
        has_corridor = futures and (futures.hedge_ratio or futures.corridors)
        need = self._need() if has_corridor and self.exchange.listings else {}
        self.exchange = self.exchange.needing(need)
        hedge = {product: mw for product, mw in need.items() if product in self.exchange.tradable}
        self._held, self._allowed = held, corridor(self.exchange, hedge, held)
        self.book = FuturesBook(self.lineage, self.exchange, held, self._allowed)
        self._latest: tuple[Ints, Assembly] | None = None
        self.has_lots = any(each.terms.lot for each in self.exchange.tradable.values())
        self._build_seconds = time.perf_counter() - start

    def fix_today(self, trades: Iterable[Trade]) -> None:
        """From now on, every plan starts with these trades."""
        first = {each.product: self._held.get(each.product, 0.0) + each.trade for each in trades}
        self.book.assembly = self.book.starting(self.book.assembly, first)
        self._latest = None

    def check(self, risk: RiskSpec) -> None:
        """Raise an `InputError` if `risk` cannot be measured on this tree."""
        check_risk(self.lineage, risk)

    def volume_hedge(self) -> Positions:
        """The positions that cover each month's expected net purchase under neutral dispatch."""
        return {p: mw for p, mw in self._need().items() if p in self.exchange.tradable}

    def _need(self) -> Positions:
        neutral = self._dispatch.reduced.all_values(self._dispatch.neutral(Solver()).values)
        exchange, nodes = self.exchange, self.nodes
        needs, prices = np.zeros(len(exchange.listings)), [p.component for p in exchange.listings]
        for _, entry in nodes.outcome(self._chosen(neutral)):
            for price, rate in entry.sells.items():
                sold = np.bincount(
                    nodes.tree.step, self.lineage.probability * nodes.everywhere(rate)
                )
                needs -= exchange.weights @ sold * (np.array(prices) == price)
        return dict(zip(exchange.listings, volume_hedge(exchange, needs).tolist(), strict=True))

    def program(self, risk: RiskSpec) -> LinearProgram:
        """The whole linear program, with no shortcut."""
        stretches = self.lineage.cut_for(risk)
        return whole_program(self.assembly, stretches, risk, UNIT).program

    def solve(
        self,
        risk: RiskSpec,
        options: SolverOptions = DEFAULT_OPTIONS,
        *,
        shortcuts: bool = True,
        like: Solution | None = None,
    ) -> Solution:
        """The optimal plan. The first solve reports the time that construction took.

        With lots, it is the best plan that starts with the optimum's trades rounded to whole lots,
        or with the orders of the plan that it is to be `like`.
        """
        start, solver = time.perf_counter(), Solver(options)
        self.check(risk)
        shortcuts, unrounded = shortcuts and solver.is_highs, None
        plan_for = partial(self._watching, solver=solver, shortcuts=shortcuts, starts={})
        with progress.task(f"Solving for {risk.measure}"):
            try:
                if like and self.has_lots:
                    placed = self._placed(like.futures)
                else:
                    found = plan_for(risk)
                    placed = self._placed(found.paths)
                    unrounded = found.plan.objective if self.has_lots else None
                if self.has_lots:
                    found = plan_for(risk, placed.positions)
            except FloorError:
                if like or not self.has_lots:
                    raise
                # These lots do not depend on the floor, so the one they reach can be asked for.
                every_mark = self.lineage.stretches(self.lineage.marks)
                placed = self._placed(
                    self._plan(every_mark, risk.of_cash, solver, shortcuts, {}).paths
                )
                found = plan_for(risk, placed.positions)
        stretches, plan, dispatch, paths = found
        solution = checked(plan, self._outcome(risk, dispatch, paths))
        build_seconds, self._build_seconds = self._build_seconds, 0.0
        return replace(
            self._ordering(replace(solution, futures=paths), placed),
            unrounded=unrounded,
            decisions=self.nodes.decisions(self._chosen(dispatch)),
            cautions=(*self._cautions(dispatch, solution.cash), *self._cycling(dispatch)),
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
                given = stored.decisions.get(self._names[part.name, variable])
                by_part[part.name][:, k] = values_at(given, part.nodes)
        outcome = self._outcome(risk, dispatch, stored.futures)
        implied = self.nodes.decisions(self._chosen(dispatch))
        differences = [
            (name, nodes, values_at(stored.decisions.get(name), nodes) - amounts)
            for name, (nodes, amounts) in implied.items()
        ]
        for name, nodes, difference in differences + self.book.price_errors(stored.futures):
            excess = np.nan_to_num(np.abs(difference), nan=np.inf, posinf=np.inf)
            if excess.max(initial=0.0) > outcome.max_violation:
                worst = f"{name} at {self.lineage.tree.describe(nodes[excess.argmax()])}"
                outcome = replace(outcome, max_violation=float(excess.max()), worst=worst)
        first = _first(stored.futures)
        if outcome.feasible and self.exchange.restricted:
            whole = place(self.exchange, first, self._held).positions
            if (off := max(abs(mw - first[product]) for product, mw in whole.items())) > 1e-5:
                return replace(outcome, max_violation=off, worst="today's whole lots")
        return outcome

    def with_orders(self, stored: Solution, stated: Mapping[Product, float]) -> Solution:
        """With today's trades and orders worked out anew from the stored `futures`."""
        placed = self._placed(stored.futures)
        return self._ordering(stored, as_stated(self.exchange, placed, stated))

    def _ordering(self, solution: Solution, placed: Placed) -> Solution:
        trades = [
            Trade(product, float(path.trade[0]), float(path.position[0]), float(path.price[0]))
            for product, path in solution.futures.items()
        ]
        prices = {each.product: each.price for each in trades}
        return replace(
            solution, trades=trades, orders=orders(self.exchange, placed, self._held, prices)
        )

    def _outcome(
        self, risk: RiskSpec, dispatch: Floats, paths: Mapping[Product, FuturesPath]
    ) -> Replay:
        decided = [(self.production, dispatch), (self.book.assembly, self.book.values(paths))]
        return replay(decided, self.lineage, risk)

    @property
    def assembly(self) -> Assembly:
        return self.production.beside(self.book.assembly)

    def _placed(self, paths: Mapping[Product, FuturesPath]) -> Placed:
        return place(self.exchange, _first(paths), self._held, today(self._allowed))

    def _watching(
        self,
        risk: RiskSpec,
        first: Positions = NOTHING_HELD,
        *,
        solver: Solver,
        shortcuts: bool,
        starts: Starts,
    ) -> _Found:
        """Few marks decide a floor, and each keeps the others around it from being merged. So they
        are added as a path is lowest at them, until the plan keeps the floor at all."""
        lineage = self.lineage
        watched = lineage.marks[:1] if shortcuts else lineage.marks
        while True:
            try:
                found = self._plan(
                    lineage.cut_for(risk, watched), risk, solver, shortcuts, starts, first
                )
            except FloorError:
                if len(watched) == len(lineage.marks):
                    raise
                watched = lineage.marks  # Only these give the best floor.
                continue
            if risk.min_cash is None:
                return found
            outcome = self._outcome(risk, found.dispatch, found.paths)
            lowest = outcome.wealth[lineage.tree.paths[:, lineage.marks]].argmin(axis=1)
            more = np.union1d(watched, lineage.marks[lowest])
            if len(more) == len(watched) or (outcome.lowest_cash or 0.0) >= risk.min_cash:
                return found
            watched = more

    def _plan(
        self,
        stretches: Stretches,
        risk: RiskSpec,
        solver: Solver,
        shortcuts: bool,
        starts: Starts,
        first: Positions = NOTHING_HELD,
    ) -> _Found:
        """The plan that starts with the `first` positions."""
        plan, production = None, self.production.program
        if shortcuts:
            marks = self.book.starting(self._merged(stretches), first)
            lateness = self.book.lateness(marks)
            plan = solve_split(
                self._dispatch, marks, lateness, stretches, risk, UNIT, solver, starts
            )
        if plan is None:
            marks = self.book.starting(self.book.assembly, first)
            lateness = np.pad(self.book.lateness(marks), (production.width, 0))
            whole = self.production.beside(marks)
            plan = solve_whole(whole, stretches, risk, UNIT, solver, [lateness])
        dispatch, trading = np.split(plan.values, [production.width])
        dispatch = np.clip(dispatch, production.lower, production.upper) + 0.0
        return _Found(stretches, plan, dispatch, self.book.paths(marks, trading))

    def _merged(self, stretches: Stretches) -> Assembly:
        """The latest is kept: lots need it twice, and other objectives often have its stretches."""
        if self._latest is None or not np.array_equal(self._latest[0], stretches.of_node):
            self._latest = stretches.of_node, self.book.merged(stretches)
        return self._latest[1]

    def _cautions(self, dispatch: Floats, cash: Floats) -> tuple[str, ...]:
        tree, steps = self.lineage.tree, self.exchange.uncovered
        if not steps.any():
            return ()
        business = (self.production.fixed_cash + self.production.cash @ dispatch)[tree.paths]
        uncovered, rest = business[:, steps].sum(axis=1), business[:, ~steps].sum(axis=1)
        for product in filter(self.exchange.is_adrift, self.exchange.listings.keys() & self._held):
            delivered = tree.component(product.component)[tree.paths] @ product.weights(
                self.exchange.grid
            )
            uncovered += self._held[product] * delivered
        gains = cash[tree.paths].sum(axis=1) - uncovered - rest
        return proxy_caution(self.exchange, uncovered, gains, rest, tree.probability[tree.leaves])

    def _cycling(self, dispatch: Floats) -> Iterator[str]:
        """A linear model lets a battery burn power at negative prices. Netting its two flows keeps
        every level, so what that would cost bounds the gain."""
        tree, chosen = self.lineage.tree, self._chosen(dispatch)
        for store in self.portfolio.assets:
            if isinstance(store, Store) and not store.has_heat and store.efficiency < 1:
                charge, discharge = (chosen[store.decision(x)] for x in ("charge", "discharge"))
                paid = (-tree.probability * tree.component("spot"))[charge.nodes].clip(0)
                wasted = store.wasted_mw(charge.values, discharge.values)
                if (gain := paid @ wasted * self.exchange.grid.step_hours) >= 1:
                    yield (
                        f"the battery {store.name} charges and discharges at once where prices are "
                        f"negative: if it cannot, expected wealth is up to {gain:,.0f} EUR lower"
                    )

    def _chosen(self, dispatch: Floats) -> dict[str, NodeValues]:
        by_part = self.production.by_part(dispatch)
        return {
            self._names[part.name, variable]: NodeValues(
                part.nodes, by_part[part.name][:, k].copy()
            )
            for part in self.production.parts
            for k, variable in enumerate(part.variables)
        }

    def _heat_marginal_cost(self, plan: Plan, stretches: Stretches) -> Floats | None:
        """In the node's own money: the dual, divided by the weight of the node's cash.

        Where that weight is 0 the plan follows expected wealth, and so does this cost.
        """
        if not self.portfolio.has_heat:
            return None
        nodes, boiler = self.nodes.nodes, self.portfolio.assets[-1]
        chance, in_boiler = self.lineage.probability[nodes], boiler.heat_rate(self.nodes)
        if not self.production.parts[-1].constraints:
            return self.nodes.everywhere(in_boiler)
        if plan.cash_weights is None or plan.duals is None:
            return None
        # The boiler is written last, and its one row is the heat balance.
        balance = slice(self.production.program.height - len(nodes), self.production.program.height)
        weight, duals = plan.cash_weights[stretches.of_node[nodes]], plan.duals[balance]
        if (ignored := np.abs(weight) < 1e-6 * chance).any():
            neutral = self._dispatch.duals(self._dispatch.neutral(Solver()))[balance]
            duals, weight = np.where(ignored, neutral, duals), np.where(ignored, chance, weight)
        return self.nodes.everywhere(in_boiler - duals / (weight * self.exchange.grid.step_hours))


def _first(paths: Mapping[Product, FuturesPath]) -> Positions:
    return {product: float(path.position[0]) for product, path in paths.items()}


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
