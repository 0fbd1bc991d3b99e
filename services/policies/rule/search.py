"""Choose a policy's numbers under a risk functional, without fitting the sample's luck.

A tail measure rests on few scenarios, so its slope in each number is noisy. The numbers start at
the least-squares hedge, which is free to be scaled or built up later as a whole. Moving a single
number costs one standard error of its slope, so it moves only where the scenarios ask for it by
more than chance. A large move costs three, for among hundreds of numbers chance often reaches two.

Few of the functional's rows bind, and each is dense. They are added as they are violated, which
ends at the optimum of the whole program.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import Optimum
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.optimization.risk import LinearForm, RiskNodes, functional, risk_share
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.rule.dual import solve_through_dual
from hedgetree.services.policies.rule.linear import UNIT, LinearWealth, PolicyProgram

HURDLES = (1.0, 2.0)
"""Standard errors that a move costs, and how many more beyond a small one."""
UNSTATED_HURDLES = (0.4, 0.6)
"""That of a stored rule which states none."""
TIE_BREAK = 1e-4
FIRST_ROWS = 500
MOST_QUOTA = 2**20
MOST_WEIGHT = 10.0
MISS = 1000.0
"""What a euro below the floor costs in the objective."""
MOST_EQUATIONS = 10_000
_TOLERANCE = 1e-6


class RuleSearch:
    """The search counts ρ in money, a unit of which is `worth` to the functional."""

    def __init__(self, rule: PolicyProgram[Any], risk: RiskSpec, solver: Solver) -> None:
        chances = rule.training.probabilities
        form, share = _form(risk, chances, len(rule.wealth.paid)), risk_share(risk)
        self._rule, self._solver, self.worth = rule, solver, form.worth
        self._share = share * form.worth / (share * form.worth + (1 - share))
        start = solver.solve(rule.start()).values
        self._risk = _LazyRows(replace(form, cost=form.cost / form.worth), rule.wealth, start)
        self._noise = np.zeros(rule.numbers.stop)
        self._is_weighed = not rule.has_pilot
        if self._is_weighed and (self._share > 0 or risk.limit is not None):
            self._noise = self._share * self._slope_errors(self._risk, start)
        self._cash, self.keeps_floor = None, True
        if rule.cash is not None:
            lowest = _form(risk.of_cash, chances, len(rule.cash.paid))
            self._cash = _LazyRows(lowest, rule.cash, start)

    def best(
        self,
        limit: float | None = None,
        hurdles: Sequence[float] = HURDLES,
        floor: float | None = None,
    ) -> Floats:
        """The optimal columns, with the program's own ρ at most `limit` if one is given. Its own
        lowest cash is at least `floor`, or else as high as it can be: `keeps_floor` says which."""
        rule, terms = self._rule, []
        if self._share > 0 or limit is not None:
            most = None if limit is None else limit / self.worth
            terms.append(_Term(self._risk, rule.wealth, self._share, most))
        if floor is not None and (cash := self._cash):
            if floor == np.inf:
                terms.append(_Term(cash, cash.wealth, MISS, None))
            else:
                terms.append(_Term(cash, cash.wealth, 0.0, -floor, is_elastic=True))
        loss = max(1 - self._share, TIE_BREAK) * rule.expected_loss()

        def solved(program: Callable[[], LinearProgram]) -> Optimum:
            cost = loss + rule.departure_costs(np.outer(hurdles, self._noise), TIE_BREAK)
            return _minimise(
                lambda: replace(program(), cost=cost), terms, self._solver, rule.refine
            )

        if not self._is_weighed:
            self._weigh(terms, solved(rule.pilot))
        values = solved(lambda: rule.program).values
        # What is missed of an elastic limit is the last column.
        self.keeps_floor = floor is None or (floor < np.inf and values[-1] < _TOLERANCE)
        return values

    def _weigh(self, terms: Sequence["_Term"], pilot: Optimum) -> None:
        """A floor rests on few scenarios too. It weighs as much as its multiplier says."""
        for term in terms:
            weight = min(term.share, MOST_WEIGHT)
            if term.is_elastic:
                weight = 1.0 if pilot.duals is None else min(abs(pilot.duals[-1]), MOST_WEIGHT)
            self._noise = np.hypot(
                self._noise, weight * self._slope_errors(term.rows, pilot.values)
            )
        self._is_weighed = True

    def _slope_errors(self, rows: "_LazyRows", values: Floats) -> Floats:
        """The standard error of a functional's slope in each number, at these columns."""
        reached = rows.wealth.at(values)
        fixed = _Term(rows, _Fixed(reached), 1.0, None)
        # Other solvers may give no duals.
        solver = self._solver if self._solver.is_highs else Solver()
        duals = _minimise(LinearProgram.empty, [fixed], solver).duals
        assert duals is not None
        slopes = rows.wealth.rows(rows.weights_by_path(duals))[:, self._rule.numbers]
        return np.asarray(np.sqrt(slopes.power(2).sum(axis=0)))


class _Fixed(NamedTuple):
    """Wealth that no column moves."""

    constant: Floats

    def at(self, values: Floats) -> Floats:
        return self.constant

    def rows(self, weights: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((weights.shape[0], 0))


class _Term(NamedTuple):
    """`share` times a functional of `wealth` joins the cost, and the functional stays within
    `limit`. An elastic limit gives way where nothing meets it."""

    rows: "_LazyRows"
    wealth: LinearWealth | _Fixed
    share: float
    limit: float | None
    is_elastic: bool = False


def _minimise(
    program: Callable[[], LinearProgram],
    terms: Sequence[_Term],
    solver: Solver,
    refine: Callable[[Floats], bool] = lambda _: False,
) -> Optimum:
    """Solve, add the rows that are violated, and solve again (row generation)."""
    quota = 1
    while True:
        whole, owns = program(), []
        for term in terms:
            first = whole.width
            whole, used = term.rows.joined(whole, term)
            owns.append((first, used))
        optimum = solve_through_dual(whole, solver) if terms else solver.solve(whole)
        values = optimum.values
        added = [
            term.rows.activate(term.wealth.at(values), used, values[first:][: len(used)], quota)
            for term, (first, used) in zip(terms, owns, strict=True)
        ]
        if not (refine(values) or any(added)):
            return optimum
        quota = min(2 * quota, MOST_QUOTA) if any(added) else quota


class _LazyRows:
    """A functional's LP form on a fan of paths, and which of its rows have been needed so far."""

    def __init__(self, form: LinearForm, linear: LinearWealth, start: Floats) -> None:
        wealth = linear.at(start)
        self._form, self._paths, self.wealth = form, len(wealth), linear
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

    def joined(self, program: LinearProgram, term: _Term) -> tuple[LinearProgram, Ints]:
        """The program with the rows so far, and which of the form's own columns it has gained."""
        form, width, rows = self._form, program.width, np.flatnonzero(self._active)
        moving = np.flatnonzero((form.lower != 0) | (form.cost < 0))
        used = np.union1d(form.matrix[rows].indices, moving)
        bounds = self._lower[used], self._upper[used]
        whole = program.with_columns("risk", len(used), *bounds, term.share * form.cost[used])
        moved = placed(term.wealth.rows(form.wealth[rows]), 0, width)
        blocks = sparse.hstack([moved, form.matrix[rows][:, used]], "csr")
        lower, upper = (self._sides - self._weighted(term.wealth.constant))[:, rows]
        whole = whole.with_rows("risk", blocks, lower, upper)
        if term.limit is not None:
            row = form.cost[used]
            if term.is_elastic:
                whole, row = whole.with_columns("missed", 1, 0.0, cost=MISS), np.append(row, -1.0)
            limited = placed(row[None], width, whole.width)
            whole = whole.with_rows("risk_limit", limited, upper=term.limit / UNIT)
        return whole, used

    def weights_by_path(self, duals: Floats) -> sparse.csr_array:
        """ρ's slope in the wealth at each node, one row for each path, from the rows' duals."""
        rows = np.flatnonzero(self._active)[duals != 0]
        shape = self._paths, len(self._path)
        by_path = sparse.csr_array((duals[duals != 0], (self._path[rows], rows)), shape)
        return by_path @ self._form.wealth

    def _weighted(self, wealth: Floats) -> Floats:
        return np.asarray(self._form.wealth @ wealth.ravel()[: self._form.wealth.shape[1]])

    def activate(self, wealth: Floats, used: Ints, own: Floats, quota: int) -> bool:
        """Add the rows that this wealth and the `own` values of the `used` columns violate most,
        `quota` a path at most; say whether there were any."""
        activity = self._form.matrix[:, used] @ own + self._weighted(wealth)
        excess = np.maximum(self._sides[0] - activity, activity - self._sides[1])
        rows = np.flatnonzero((excess > _TOLERANCE) & ~self._active)
        rows = rows[np.lexsort((-excess[rows], self._path[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(self._path[rows], self._path[rows])
        rows = rows[rank < quota]
        self._active[rows[np.argsort(-excess[rows])[: FIRST_ROWS * quota]]] = True
        return len(rows) > 0


def _form(risk: RiskSpec, chances: Floats, times: int) -> LinearForm:
    """The functional on all paths; or on the first ones, if its rows cannot be added lazily."""
    form, paths = functional(risk).linear_form(RiskNodes.fan(chances, times)), len(chances)
    equations = np.sum((form.row_lower == form.row_upper) & (np.diff(form.wealth.indptr) > 0))
    if equations <= MOST_EQUATIONS or paths == 1:
        return form
    fewer = max(int(paths * MOST_EQUATIONS / equations), 1)
    progress.notice(
        f"this risk form is large, so it refines the least-squares hedge of all {paths:,} "
        f"scenarios on the first {fewer:,} only: a longer --risk-every lets it see more"
    )
    first = chances[:fewer] / chances[:fewer].sum()
    return functional(risk).linear_form(RiskNodes.fan(first, times))
