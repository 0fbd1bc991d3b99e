"""Stochastic dual dynamic programming: passes forward for points, and backward for cuts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.lattice.batch import distinct
from hedgetree.services.optimization.lattice.cuts import VALUE, Pool, later_cost
from hedgetree.services.optimization.lattice.feasibility import Guard
from hedgetree.services.optimization.lattice.policy import Policy, Solved
from hedgetree.services.optimization.lattice.recursion import Recursion
from hedgetree.services.optimization.lattice.stopping import Ending, Figures, Rule
from hedgetree.services.optimization.optimum import SolverOptions

PATHS = 24
"""How many paths of the lattice a pass follows, and `REAL_PATHS` how many of the scenarios."""
REAL_PATHS = 8
ALL_PATHS = 4096
"""A lattice with no more paths than this is solved on all of them, and exactly."""
_MOST_REPAIRS = 60
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Search:
    """`gap` is by how much the policy's objective on the lattice exceeds the `bound`.

    It is exact if the `ending` is; otherwise it is an estimate from the last passes.
    """

    bound: float
    gap: float
    passes: int
    ending: Ending


class _Trail(NamedTuple):
    """`points` are what is carried on from each step, and `states` where that was."""

    points: list[Floats]
    states: list[Ints]


class Training:
    """After the `search`, `followed` is what the policy does on the scenarios, step by step."""

    def __init__(self, recursion: Recursion, options: SolverOptions, deadline: float) -> None:
        self.recursion, self.stages, self.lattice = recursion, recursion.stages, recursion.lattice
        carried = [len(stage.outgoing) for stage in self.stages.stages]
        self._pool = Pool(carried, list(map(len, self.lattice.states)))
        self._guard = Guard(recursion, self._pool)
        self._is_exact = self.lattice.paths <= ALL_PATHS
        self._rule = Rule(self.stages, self._is_exact, options, deadline)
        self._random = np.random.default_rng(0)
        self.followed: list[Solved] = []

    @property
    def policy(self) -> Policy:
        stages = self.stages
        cuts = [
            self._pool.cuts(step).in_money(stages.size, stages.carried_units(step))
            for step in range(len(stages))
        ]
        return Policy(self.lattice.states, cuts, stages.scales)

    def search(self) -> Search:
        """Go on until the rule ends it, and every scenario can follow the policy to the end."""
        rule, size, repairs = self._rule, self.stages.size, 0
        with progress.task("Finding the policy", 1.0) as advance:
            while repairs < _MOST_REPAIRS and not rule.is_hopeless:
                trail, figures = self._forward()
                if ending := rule.ending(figures, advance):
                    if not (failed := self._follow_scenarios()):
                        return Search(size * figures.bound, size * rule.gap, rule.passes, ending)
                    trail, repairs = failed, repairs + 1
                self._backward(trail)
        raise self._guard.causes.unsettled()

    def _forward(self) -> tuple[_Trail, Figures]:
        """Follow a weighted sample of the lattice's paths, and some scenarios.

        Each point meets every state that may follow. What those cost beyond what the point's cuts
        promised, summed over the steps, is the gap: an estimate with far less noise than the
        paths' own costs have.
        """
        recursion, base, planes = self.recursion, self.stages.base, self._pool.planes
        root, chances = self._root(), self.stages.fan.scenarios.probabilities
        cuts = sum(len(own) for each in planes for own in each)
        real = self._random.choice(len(chances), REAL_PATHS, p=chances / chances.sum())
        point, state, weight = root.carried, np.zeros(1, np.int64), np.ones(1)
        promised, theirs = root.answers.values[:, -1], np.repeat(point, REAL_PATHS, axis=0)
        wealth, gap, failed, trail = np.repeat(root.cash, REAL_PATHS), 0.0, 0.0, _Trail([], [])
        for step, moves in enumerate(self.lattice.transitions, 1):
            trail.points.append(np.vstack([point, theirs]))
            trail.states.append(np.append(state, self.lattice.members[step - 1][real]))
            parent, after = np.nonzero(moves[state])
            shares, count = weight[parent] * moves[state[parent], after], len(parent)
            sources = np.append(after, moves.shape[1] + real)
            found = recursion.solved(
                step, sources, np.vstack([point[parent], theirs]), planes[step]
            )
            lost = ~found.answers.feasible[:count] | np.isnan(promised[parent])
            beyond = np.where(lost, 0.0, found.costs(base)[:count] - promised[parent])
            has_cuts = all(each[:, -2].any() for each in planes[step - 1])
            gap += float(shares @ beyond) if has_cuts else np.inf
            failed += float(shares @ lost)
            if not found.answers.feasible.all():
                self._guard.mend(step, sources, found)
            carried, wealth = found.carried, wealth + found.cash[count:]
            pressing = found.cash_weights(base)[:count]
            kept, weight = self._sample(carried[:count], after, shares, pressing)
            point, state, theirs = carried[kept], after[kept], carried[count:]
            promised = np.where(found.answers.feasible, found.answers.values[:, -1], np.nan)[kept]
        return trail, Figures(float(root.costs(base)[0]), gap, failed, wealth, cuts)

    def _root(self) -> Solved:
        root = self.recursion.root(self._pool.planes[0])
        if not root.answers.feasible[0]:
            raise self._guard.causes.error(0, 0, root.batch)
        return root

    def _sample(
        self, points: Floats, states: Ints, shares: Floats, cash_weights: Floats
    ) -> tuple[Ints, Floats]:
        """Some of the points, and weights that keep every expectation. Half of the sample goes
        where cash counts most: under a tail measure, to the worst paths."""
        firsts, like = distinct(np.column_stack([states, points.round(9)]))
        shares = np.bincount(like, shares).astype(np.float64)
        if self._is_exact or len(firsts) <= PATHS:
            return firsts, shares
        pressing = shares * np.abs(cash_weights[firsts])
        wanted = PATHS / 2 * (shares / shares.sum() + pressing / max(pressing.sum(), 1e-300))
        order = self._random.permutation(len(firsts))
        marks = np.floor(np.append(0.0, np.cumsum(wanted[order])) + self._random.random())
        kept = order[np.diff(marks) > 0]
        return firsts[kept], shares[kept] / np.minimum(wanted[kept], 1.0)

    def _backward(self, trail: _Trail) -> None:
        for step in reversed(range(len(trail.points))):
            firsts, like = distinct(trail.points[step].round(9))
            points, later = trail.points[step][firsts], self._pool.planes[step + 1]
            is_own = np.zeros((len(points), len(self.lattice.states[step])), dtype=bool)
            is_own[like, trail.states[step]] = True
            leads = is_own @ (self.lattice.transitions[step] > 0)
            points = self._guard.moved_inside(step + 1, points, leads)
            (costs, slopes, known), found = self.recursion.expected(step, points, later)
            if not found.answers.feasible.all():
                self._guard.mend(step + 1, found.batch.owner, found)
            gains = costs - np.column_stack(
                [later_cost(p, points) for p in self._pool.planes[step]]
            )
            # A cut for a state that did not visit the point is free, but worth keeping only if it
            # gains as much as those for the visitors do.
            usual = gains[is_own & known & np.isfinite(gains)]
            least = np.where(is_own, 0.0, usual.mean() if len(usual) else 0.0)
            wanted = known & (gains > np.maximum(least, _ROUNDING * (1 + np.abs(costs))))
            intercepts = costs - np.einsum("pik,pk->pi", slopes, points)
            for state in np.flatnonzero(wanted.sum(axis=0) > 1):
                own = np.flatnonzero(wanted[:, state])
                wanted[own, state] = _needed(
                    intercepts[own, state], slopes[own, state], points[own]
                )
            at, states = np.nonzero(wanted)
            cuts = np.full(len(at), VALUE), intercepts[wanted], slopes[wanted], points[at]
            self._pool.add(step, states, *cuts)

    def _follow_scenarios(self) -> _Trail | None:
        """Where some cannot follow the policy, the trail of a few of those."""
        count, members = self.stages.fan.scenarios.count, self.lattice.members
        carried, failed, self.followed = np.zeros((count, 0)), list[int](), []
        with progress.task("Following the scenarios", len(self.stages)) as advance:
            for step in range(len(self.stages)):
                planes = self._pool.planes[step]
                sources = len(planes) + np.arange(count)
                found = self.recursion.solved(step, sources, carried, planes)
                if not found.answers.feasible.all():
                    failed += np.flatnonzero(~found.answers.feasible)[:PATHS].tolist()
                    self._guard.mend(step, sources, found)
                carried = found.carried
                self.followed.append(found)
                advance(1)
        if not failed:
            return None
        some = self._random.permutation(np.unique(failed))[: 2 * PATHS]
        points = [each.carried[some] for each in self.followed[:-1]]
        return _Trail(points, [each[some] for each in members[:-1]])


def _needed(intercepts: Floats, slopes: Floats, points: Floats) -> Bools:
    """Of cuts that reach as high at a cut's point as that one does, only the first."""
    heights = intercepts + points @ slopes.T
    own = heights.diagonal()[:, None]
    firsts = (heights >= own - _ROUNDING * (1 + np.abs(own))).argmax(axis=1)
    return np.isin(np.arange(len(points)), firsts)
