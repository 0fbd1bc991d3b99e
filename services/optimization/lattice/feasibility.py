"""Cuts that keep a policy away from where a later step has no feasible decision."""

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.lattice.batch import Batch
from hedgetree.services.optimization.lattice.conflict import Causes
from hedgetree.services.optimization.lattice.cuts import Pool, needs
from hedgetree.services.optimization.lattice.policy import Solved
from hedgetree.services.optimization.lattice.recursion import Recursion, Shortage

_HARD = 10
"""How many of the scenarios that lately gave cuts at a step are tried at every point."""
_DEEPEST = 4
_ROUNDS = 6


class Guard:
    """A state's mean may be feasible where one of its scenarios is not. So a failure is answered
    with the cut of the hardest scenario, for every state that may come before that one's."""

    def __init__(self, recursion: Recursion, pool: Pool) -> None:
        self._recursion, self._pool, self.causes = recursion, pool, Causes(recursion)
        self._hard: dict[int, list[int]] = {}

    def mend(self, step: int, sources: Ints, found: Solved) -> None:
        """Cut off what the infeasible programs received. Their answers become those of the nearest
        feasible ones, so that a pass can go on."""
        stuck = np.flatnonzero(~found.answers.feasible)
        values = self._cut_off(step, sources[stuck], found.batch.taken(stuck)).answers.values
        found.answers.values[stuck] = values[:, found.stage.received :][:, : found.batch.width]

    def moved_inside(self, step: int, points: Floats, leads: Bools) -> Floats:
        """What `step` receives, moved until the states that each point `leads` to can take it, and
        their hard scenarios.

        This carries all that is known one step back at once, and gives points that have a cost.
        """
        planes, data = self._pool.planes[step], self._recursion.stages[step].data
        if step not in self._hard and any(map(len, needs(planes))):
            extremes = np.unique([data.argmin(axis=0), data.argmax(axis=0)])
            self._hard[step] = (len(planes) + extremes[:_HARD]).tolist()
        points, doubted = points.copy(), np.arange(len(points) if step in self._hard else 0)
        for _ in range(_ROUNDS if len(doubted) else 0):
            tried = np.array([*range(len(planes)), *self._hard[step]])
            which, source = np.nonzero(leads[doubted][:, self._recursion.owners[step][tried]])
            sources, owners = tried[source], doubted[which]
            found = self._recursion.solved(step, sources, points[owners], needs(planes))
            if not len(stuck := np.flatnonzero(~found.answers.feasible)):
                break
            short = self._cut_off(step, sources[stuck], found.batch.taken(stuck))
            order, size = np.argsort(short.distances, kind="stable"), points.shape[1]
            points[owners[stuck][order]] = short.answers.values[order, size : 2 * size]
            doubted = np.unique(owners[stuck])
        return points

    def _cut_off(self, step: int, sources: Ints, batch: Batch) -> Shortage:
        recursion, planes = self._recursion, self._pool.planes[step]
        short, points = (
            self._shortage(step, sources, batch),
            batch.lower[:, : recursion.stages[step].received],
        )
        deepest = np.argsort(-short.distances, kind="stable")
        deepest = deepest[
            np.sort(np.unique(short.slopes[deepest].round(6), axis=0, return_index=True)[1])
        ]
        harder = [self._hardest(step, short, k) for k in deepest[:_DEEPEST]]
        at = np.repeat(points[deepest[:_DEEPEST]], len(planes), axis=0)
        more = recursion.programs(step, hardest := np.concatenate(harder), at, planes)
        self._add(step, hardest, at, self._shortage(step, hardest, more))
        self._add(step, sources, points, short)
        return short

    def _shortage(self, step: int, sources: Ints, batch: Batch) -> Shortage:
        short = self._recursion.shortage(step, batch)
        if np.isinf(short.distances[worst := int(short.distances.argmax())]):
            raise self.causes.error(step, sources[worst], batch.taken(np.array([worst])))
        return short

    def _hardest(self, step: int, short: Shortage, index: int) -> Ints:
        """The scenario of each state that would fall shortest, judged by one program's duals."""
        stage, members = self._recursion.stages[step], self._recursion.lattice.members[step]
        own, width = slice(stage.received, None), len(stage.keys) + 1
        duals, values = short.answers.duals[index], short.answers.values[index, own]
        one = np.array([index])
        reduced = short.batch.taken(one).reduced_costs(short.answers.taken(one))[0, own][:width]
        reduced[: stage.given], duals = 0.0, duals[: len(stage.constraints)]
        slopes = {
            "lower": np.maximum(reduced, 0.0),
            "upper": np.minimum(reduced, 0.0),
            "row_lower": np.maximum(duals, 0.0),
            "row_upper": np.minimum(duals, 0.0),
            "coefficients": -duals[stage.rows] * values[stage.columns],
        }
        by_number = np.zeros(len(stage.constant))
        for name, each in slopes.items():
            by_number[stage.fields[name]] = each
        scores = np.clip(stage.data, -1e100, 1e100) @ (by_number @ stage.spread)
        order, count = np.lexsort((-scores, members)), len(self._pool.planes[step])
        return np.asarray(count + order[np.searchsorted(members[order], np.arange(count))])

    def _add(self, step: int, sources: Ints, points: Floats, short: Shortage) -> None:
        """Deepest first, each for those states that have none as deep at its point."""
        recursion, hard = self._recursion, self._hard.setdefault(step, [])
        intercepts = short.distances - (short.slopes * points).sum(axis=1)
        leads = recursion.lattice.transitions[step - 1][:, recursion.owners[step][sources]] > 0
        lacks = leads & (short.distances > 1e-9)
        for state, known in enumerate(needs(self._pool.planes[step - 1])):
            depths = (known[:, -1] - points @ known[:, :-2].T).max(axis=1, initial=0.0)
            lacks[state] &= depths < short.distances - 1e-9
        while (wanted := lacks.any(axis=0)).any():
            k = int(np.where(wanted, short.distances, 0.0).argmax())
            each = np.full(len(states := np.flatnonzero(lacks[:, k])), k)
            cut = sources[each], intercepts[each], short.slopes[each], points[each]
            self._pool.add(step - 1, states, *cut)
            self.causes.note(step, sources[k], short, k)
            lacks[states] &= intercepts[k] + points @ short.slopes[k] < short.distances - 1e-9
            lacks[:, k] = False
            if sources[k] >= len(self._pool.planes[step]) and sources[k] not in hard:
                hard[:] = [*hard, int(sources[k])][-_HARD:]
