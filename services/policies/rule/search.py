"""Choose a rule's numbers under a risk functional, without fitting the sample's luck.

A tail measure rests on few scenarios, so its slope in each number is noisy. The numbers start at
the least-squares hedge, which is free to be scaled or built up later as a whole. Moving a single
number costs one standard error of its slope, so it moves only where the scenarios ask for it by
more than chance. A large move costs three, for among hundreds of numbers chance often reaches two.

Few of the functional's rows bind, and each is dense. They are added as they are violated, which
ends at the optimum of the whole program.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import Optimum
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.optimization.risk import LinearForm, RiskNodes, functional, risk_share
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.rule.dual import solve_through_dual
from hedgetree.services.policies.rule.program import UNIT, RuleProgram

EVIDENCE = (1.0, 2.0)
"""Standard errors that a move costs, and how many more beyond a small one."""
UNSTATED_EVIDENCE = (0.4, 0.6)
"""That of a stored rule which states none."""
TIE_BREAK = 1e-4
FIRST_ROWS = 500
MOST_EQUATIONS = 10_000
_TOLERANCE = 1e-6


class RuleSearch:
    """The search counts ρ in money, a unit of which is `worth` to the functional."""

    def __init__(self, rule: RuleProgram, risk: RiskSpec, solver: Solver) -> None:
        form, share = _form(risk, *rule.constant.shape), risk_share(risk)
        self._rule, self._solver, self.worth = rule, solver, form.worth
        self._share = share * form.worth / (share * form.worth + (1 - share))
        start = solver.solve(rule.nearest_to_start()).values
        self._rows = _LazyRows(replace(form, cost=form.cost / form.worth), rule.wealth(start))
        self._noise = np.zeros(rule.numbers.stop)
        if self._share > 0 or risk.limit is not None:
            self._noise = self._slope_errors(rule.wealth(start))

    def best(self, limit: float | None = None, evidence: Sequence[float] = EVIDENCE) -> Floats:
        """The optimal columns, with the program's own ρ at most `limit` if one is given."""
        rule = self._rule
        cost = max(1 - self._share, TIE_BREAK) * rule.expected_loss()
        cost[rule.departures] = self._share * np.outer(evidence, self._noise).ravel() + TIE_BREAK
        cost[rule.overall] = TIE_BREAK
        program = replace(rule.program, cost=cost)
        if self._share == 0 and limit is None:
            return self._solver.solve(program).values
        wealth = _Wealth(rule.constant, rule.wealth, rule.wealth_rows)
        most = None if limit is None else limit / self.worth
        return self._rows.minimise(program, wealth, self._share, most, self._solver).values

    def _slope_errors(self, start: Floats) -> Floats:
        """The standard error of ρ's slope in each number, where wealth is `start`."""
        fixed = _Wealth(start, lambda _: start, lambda rows: sparse.csr_array((rows.shape[0], 0)))
        # Other solvers may give no duals.
        solver = self._solver if self._solver.is_highs else Solver()
        duals = self._rows.minimise(LinearProgram.empty(), fixed, 1.0, None, solver).duals
        assert duals is not None
        slopes = self._rule.wealth_rows(self._rows.weights_by_path(duals))[:, self._rule.numbers]
        return np.asarray(np.sqrt(slopes.power(2).sum(axis=0)))


class _Wealth(NamedTuple):
    """Wealth as its `constant` part, its value `at` some columns, and the columns' `rows` in
    weighted sums of it."""

    constant: Floats
    at: Callable[[Floats], Floats]
    rows: Callable[[sparse.csr_array], sparse.csr_array]


class _LazyRows:
    """A functional's LP form on a fan of paths, and which of its rows have been needed so far."""

    def __init__(self, form: LinearForm, wealth: Floats) -> None:
        self._form, self._paths = form, len(wealth)
        self._sides = np.array([form.row_lower, form.row_upper]) / UNIT
        has_wealth = np.diff(form.wealth.indptr) > 0
        first_nodes = form.wealth.indices[form.wealth.indptr[:-1][has_wealth]]
        self._path = np.zeros(len(has_wealth), dtype=np.int64)
        self._path[has_wealth] = first_nodes // wealth.shape[1]
        self._active = (form.row_lower == form.row_upper) | ~has_wealth
        self._active[0] = True
        # Until enough rows are in, only a wide box keeps the form's own columns finite.
        sizes = [wealth.ravel(), self._sides[np.isfinite(self._sides)], np.ones(1)]
        box = 1e3 * np.abs(np.concatenate(sizes)).max() * np.abs(form.wealth.data).max(initial=1.0)
        self._lower = np.maximum(form.lower / UNIT, -box)
        self._upper = np.minimum(form.upper / UNIT, np.where(form.cost < 0, box, np.inf))

    def minimise(
        self,
        program: LinearProgram,
        wealth: _Wealth,
        share: float,
        limit: float | None,
        solver: Solver,
    ) -> Optimum:
        """Add `share`·ρ to the program's cost, and keep ρ within `limit`."""
        form, width, quota = self._form, program.width, 1
        while True:
            rows = np.flatnonzero(self._active)
            moving = np.flatnonzero((form.lower != 0) | (form.cost < 0))
            used = np.union1d(form.matrix[rows].indices, moving)
            bounds = self._lower[used], self._upper[used]
            whole = program.with_columns("risk", len(used), *bounds, share * form.cost[used])
            blocks = [placed(wealth.rows(form.wealth[rows]), 0, width), form.matrix[rows][:, used]]
            lower, upper = (self._sides - self._weighted(wealth.constant))[:, rows]
            whole = whole.with_rows("risk", sparse.hstack(blocks, "csr"), lower, upper)
            if limit is not None:
                row = placed(form.cost[None, used], width, whole.width)
                whole = whole.with_rows("risk_limit", row, upper=limit / UNIT)
            optimum = solve_through_dual(whole, solver)
            activity = form.matrix[:, used] @ optimum.values[width:]
            if not self._activate(activity + self._weighted(wealth.at(optimum.values)), quota):
                return optimum
            quota *= 2

    def weights_by_path(self, duals: Floats) -> sparse.csr_array:
        """ρ's slope in the wealth at each node, one row for each path, from the rows' duals."""
        rows = np.flatnonzero(self._active)[duals != 0]
        shape = self._paths, len(self._path)
        by_path = sparse.csr_array((duals[duals != 0], (self._path[rows], rows)), shape)
        return by_path @ self._form.wealth

    def _weighted(self, wealth: Floats) -> Floats:
        return np.asarray(self._form.wealth @ wealth.ravel()[: self._form.wealth.shape[1]])

    def _activate(self, activity: Floats, quota: int) -> bool:
        """Add the most violated rows, `quota` a path at most; say whether there were any."""
        excess = np.maximum(self._sides[0] - activity, activity - self._sides[1])
        rows = np.flatnonzero((excess > _TOLERANCE) & ~self._active)
        rows = rows[np.lexsort((-excess[rows], self._path[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(self._path[rows], self._path[rows])
        rows = rows[rank < quota]
        self._active[rows[np.argsort(-excess[rows])[: FIRST_ROWS * quota]]] = True
        return len(rows) > 0


def _form(risk: RiskSpec, paths: int, times: int) -> LinearForm:
    """The functional on all paths; or on the first ones, if its rows cannot be added lazily."""
    form = functional(risk).linear_form(RiskNodes.fan(np.full(paths, 1 / paths), times))
    equations = np.sum((form.row_lower == form.row_upper) & (np.diff(form.wealth.indptr) > 0))
    if equations <= MOST_EQUATIONS or paths == 1:
        return form
    fewer = max(int(paths * MOST_EQUATIONS / equations), 1)
    progress.notice(
        f"this risk form is large, so it refines the least-squares hedge of all {paths:,} "
        f"scenarios on the first {fewer:,} only: a longer --risk-every lets it see more"
    )
    return functional(risk).linear_form(RiskNodes.fan(np.full(fewer, 1 / fewer), times))
