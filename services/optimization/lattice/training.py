"""Stochastic dual dynamic programming: passes forward for points, and backward for cuts."""

import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization.lattice.batch import distinct
from hedgetree.services.optimization.lattice.conflict import Causes
from hedgetree.services.optimization.lattice.cuts import VALUE, Cuts, later_cost, needs
from hedgetree.services.optimization.lattice.policy import Policy, Solved
from hedgetree.services.optimization.lattice.recursion import Recursion
from hedgetree.services.optimization.optimum import SolverOptions

Ending = Literal["exact", "gap", "stalled", "passes", "time_limit"]

PATHS = 24
"""How many paths of the lattice a pass follows, and `REAL_PATHS` how many of the scenarios."""
REAL_PATHS = 8
ALL_PATHS = 4096
"""A lattice with no more paths than this is solved on all of them, and exactly."""
ENOUGH = 0.01
"""The gap at which the search ends, as a share of the standard deviation of final wealth."""
MOST_PASSES = 200
_STALL = 5
_EXACT = 1e-9
_MOST_REPAIRS = 60


@dataclass(frozen=True)
class Search:
    """`gap` is by how much the policy's objective on the lattice exceeds the `bound`.

    It is exact if the `ending` is; otherwise it is an estimate from the last passes.
    """

    bound: float
    gap: float
    passes: int
    ending: Ending


class _Pass(NamedTuple):
    """`points` are what is carried on from each step, and `states` where that was. The `gap` is
    infinite if a path failed, or if a state had no cut yet."""

    points: list[Floats]
    states: list[Ints]
    bound: float
    gap: float
    wealth: Floats


class Training:
    def __init__(self, recursion: Recursion, options: SolverOptions, deadline: float) -> None:
        self.recursion, self.options, self._deadline = recursion, options, deadline
        self.stages, self.lattice = recursion.stages, recursion.lattice
        self._cuts = [[Cuts.none(len(stage.outgoing))] for stage in self.stages.stages]
        self._planes = [
            c[0].planes(len(s)) for c, s in zip(self._cuts, self.lattice.states, strict=True)
        ]
        self._causes, self._rounds = Causes(recursion), 0
        self._random = np.random.default_rng(0)
        self._is_exact = self.lattice.paths <= ALL_PATHS
        self._passes: list[_Pass] = []

    @property
    def policy(self) -> Policy:
        stages = self.stages
        cuts = [
            Cuts.joined(some).in_money(stages.size, stages.carried_units(step))
            for step, some in enumerate(self._cuts)
        ]
        return Policy(self.lattice.states, cuts, stages.scales)

    def search(self) -> Search:
        """Go on until the rule ends it and every scenario can follow the policy to the end."""
        with progress.task("Finding the policy", 1.0) as advance:
            self._advance, self._shown = advance, 0.0
            for _ in range(_MOST_REPAIRS):
                ending = self._converge()
                if self._fits_scenarios():
                    break
            else:
                raise self._causes.unsettled()
        size, last = self.stages.size, self._passes[-1]
        return Search(size * last.bound, size * self._gap(), len(self._passes), ending)

    def _converge(self) -> Ending:
        while True:
            self._passes.append(found := self._forward())
            if np.isfinite(found.gap) and (ending := self._ending()):
                return ending
            if len(self._passes) > 10 * MOST_PASSES:
                raise self._causes.unsettled()
            if not np.isfinite(found.gap) and time.monotonic() > self._deadline:
                if any(np.isfinite(each.gap) for each in self._passes):
                    self._backward(found)
                    continue
                raise SolveError(
                    f"no policy was found within the time limit of {self.options.time_limit:g} s: "
                    "raise the limit, or use fewer --states",
                    "time_limit",
                )
            self._backward(found)

    def _gap(self) -> float:
        gaps = [each.gap for each in self._passes[-1 if self._is_exact else -3 :]]
        return max(float(np.mean([gap for gap in gaps if np.isfinite(gap)])), 0.0)

    def _ending(self) -> Ending | None:
        passes, size = self._passes, self.stages.size
        bound, gap, is_warm = passes[-1].bound, self._gap(), self._is_exact or len(passes) > 4
        wanted = least = _EXACT * max(1.0, abs(bound))
        if self.options.gap is not None:
            wanted = max(self.options.gap * max(1 / size, abs(bound)), least)
        elif not self._is_exact:
            spread = np.concatenate([each.wealth for each in passes[-_STALL:]]).std()
            wanted = max(ENOUGH * spread / self.stages.scales.unit, 1e-6 * abs(bound), least)
        self._show(max(min(wanted / max(gap, least), 1.0), len(passes) / MOST_PASSES))
        if self._is_exact and gap <= least:
            return "exact"
        if gap <= wanted and is_warm:
            return "gap"
        if time.monotonic() > self._deadline:
            return "time_limit"
        before = passes[-1 - _STALL] if len(passes) > 2 * _STALL else None
        may_stall = self.options.gap is None and not self._is_exact
        if may_stall and before and np.isfinite(before.gap) and bound - before.bound <= wanted / 2:
            return "stalled"
        return "passes" if len(passes) >= MOST_PASSES * (5 if self._is_exact else 1) else None

    def _show(self, share: float) -> None:
        self._advance(max(min(share, 1.0) - self._shown, 0.0))
        self._shown = max(self._shown, min(share, 1.0))

    def _forward(self) -> _Pass:
        """Follow a weighted sample of the lattice's paths, and some scenarios.

        Each point meets every state that may follow. What those cost beyond what the point's cuts
        promised, summed over the steps, is the gap: an estimate with far less noise than the
        paths' own costs have.
        """
        recursion, base, chances = (
            self.recursion,
            self.stages.base,
            self.stages.fan.scenarios.probabilities,
        )
        root = recursion.root(self._planes[0])
        if not root.answers.feasible[0]:
            raise self._causes.error(0, 0, root.batch)
        real = self._random.choice(len(chances), REAL_PATHS, p=chances / chances.sum())
        point, state, weight = root.carried, np.zeros(1, np.int64), np.ones(1)
        promised, theirs = root.answers.values[:, -1], np.repeat(point, REAL_PATHS, axis=0)
        wealth, gap, points, states = np.repeat(root.cash, REAL_PATHS), 0.0, [], []
        for step, moves in enumerate(self.lattice.transitions, 1):
            points.append(np.vstack([point, theirs]))
            states.append(np.append(state, self.lattice.members[step - 1][real]))
            parent, state = np.nonzero(moves[state])
            shares, count = weight[parent] * moves[states[-1][parent], state], len(parent)
            sources = np.append(state, moves.shape[1] + real)
            received = np.vstack([point[parent], theirs])
            found = recursion.solved(step, sources, received, self._planes[step])
            gap += shares @ found.costs(base)[:count] - weight @ promised
            if not all(each[:, -2].any() for each in self._planes[step - 1]):
                gap = np.inf
            if not found.answers.feasible.all():
                gap = np.inf
                self._cut_off(step, sources, received, found)
            carried, wealth = found.carried, wealth + found.cash[count:]
            kept, weight = self._sample(
                carried[:count], state, shares, found.cash_weights(base)[:count]
            )
            point, state, theirs = carried[kept], state[kept], carried[count:]
            promised = found.answers.values[kept, -1]
        return _Pass(points, states, float(root.costs(base)[0]), float(gap), wealth)

    def _sample(
        self, points: Floats, states: Ints, shares: Floats, cash_weights: Floats
    ) -> tuple[Ints, Floats]:
        """Some of the points, and weights that keep every expectation. Half of the sample goes
        where cash counts most: under a tail measure, to the worst paths."""
        firsts, like = _distinct(np.column_stack([states, points]))
        shares = np.bincount(like, shares).astype(np.float64)
        if self._is_exact or len(firsts) <= PATHS:
            return firsts, shares
        pressing = shares * np.abs(cash_weights[firsts])
        wanted = PATHS / 2 * (shares / shares.sum() + pressing / max(pressing.sum(), 1e-300))
        order = self._random.permutation(len(firsts))
        marks = np.floor(np.append(0.0, np.cumsum(wanted[order])) + self._random.random())
        kept = order[np.diff(marks) > 0]
        return firsts[kept], shares[kept] / np.minimum(wanted[kept], 1.0)

    def _backward(self, forward: _Pass) -> None:
        for step in reversed(range(len(forward.points))):
            firsts, like = _distinct(forward.points[step])
            points, planes = forward.points[step][firsts], self._planes[step]
            (costs, slopes, known), found = self.recursion.expected(
                step, points, self._planes[step + 1]
            )
            if not found.answers.feasible.all():
                received = found.batch.lower[:, : found.stage.received]
                self._cut_off(step + 1, found.batch.owner, received, found)
            gains = costs - np.column_stack([later_cost(each, points) for each in planes])
            is_own = np.zeros(gains.shape, dtype=bool)
            is_own[like, forward.states[step]] = True
            # A cut for a state that did not visit the point is free, but worth keeping only if it
            # gains as much as those for the visitors do.
            usual = gains[is_own & known & np.isfinite(gains)]
            least = np.where(is_own, 0.0, usual.mean() if len(usual) else 0.0)
            wanted = known & (gains > np.maximum(least, _EXACT / 100 * (1 + np.abs(costs))))
            intercepts = costs - np.einsum("pik,pk->pi", slopes, points)
            for state in np.flatnonzero(wanted.sum(axis=0) > 1):
                own = np.flatnonzero(wanted[:, state])
                heights = intercepts[own, state] + points[own] @ slopes[own, state].T
                near = (
                    heights
                    >= (costs[own, state] - _EXACT / 100 * (1 + np.abs(costs[own, state])))[:, None]
                )
                wanted[own, state] = np.isin(np.arange(len(own)), near.argmax(axis=1))
            at, state = np.nonzero(wanted)
            self._add(
                step, state, np.full(len(at), VALUE), intercepts[wanted], slopes[wanted], points[at]
            )

    def _add(
        self, step: int, state: Ints, source: Ints, intercept: Floats, slopes: Floats, point: Floats
    ) -> None:
        self._rounds += 1
        cuts = Cuts(state, source, np.full(len(state), self._rounds), intercept, slopes, point)
        self._cuts[step].append(cuts)
        pairs = zip(self._planes[step], cuts.planes(len(self._planes[step])), strict=True)
        self._planes[step] = [np.vstack(pair) for pair in pairs]

    def _cut_off(self, step: int, sources: Ints, received: Floats, found: Solved) -> None:
        """Keep every state that may lead to an infeasible program from handing on what it did.

        The program's answer becomes that of the nearest feasible one, so that a pass can go on.
        """
        stuck = np.flatnonzero(~found.answers.feasible)
        short = self.recursion.shortage(step, found.batch.taken(stuck))
        if np.isinf(short.distances).any():
            worst = stuck[short.distances.argmax()]
            raise self._causes.error(step, sources[worst], found.batch.taken(np.array([worst])))
        found.answers.values[stuck] = short.answers.values[:, found.stage.received :][
            :, : found.batch.width
        ]
        points, owners = received[stuck], self.recursion.owners[step][sources[stuck]]
        intercepts = short.distances - (short.slopes * points).sum(axis=1)
        for k in np.argsort(-short.distances, kind="stable"):
            depth = short.distances[k] * (1 - 1e-9)
            before = np.flatnonzero(self.lattice.transitions[step - 1][:, owners[k]])
            known = needs([self._planes[step - 1][state] for state in before])
            lacking = [(p[:, -1] - p[:, :-2] @ points[k]).max(initial=0.0) < depth for p in known]
            if len(state := before[lacking]) and depth > 1e-9:
                each = np.full(len(state), k)
                cut = sources[stuck[each]], intercepts[each], short.slopes[each], points[each]
                self._add(step - 1, state, *cut)
                self._causes.note(step, sources[stuck[k]], short, k)

    def _fits_scenarios(self) -> bool:
        """A state's mean may be feasible where one of its scenarios is not, so all are followed.

        Where one fails, the hardest scenario of its state gives the cut.
        """
        count, fits = self.stages.fan.scenarios.count, True
        carried, self.followed = np.zeros((count, 0)), list[Solved]()
        with progress.task("Following the scenarios", len(self.stages)) as advance:
            for step, planes in enumerate(self._planes):
                sources = len(planes) + np.arange(count)
                found = self.recursion.solved(step, sources, carried, planes)
                if not found.answers.feasible.all():
                    fits, members = False, self.lattice.members[step]
                    stuck = np.flatnonzero(~found.answers.feasible)
                    states, firsts = np.unique(members[stuck], return_index=True)
                    others = np.flatnonzero(np.isin(members, states))
                    alike = carried[stuck[firsts][np.searchsorted(states, members[others])]]
                    tried = self.recursion.solved(step, sources[others], alike, planes)
                    self._cut_off(step, sources[others], alike, tried)
                    self._cut_off(step, sources, carried, found)
                carried = found.carried
                self.followed.append(found)
                advance(1)
        return fits


def _distinct(points: Floats) -> tuple[Ints, Ints]:
    """Those that differ by rounding alone count as one."""
    return distinct(np.round(points, 9))
