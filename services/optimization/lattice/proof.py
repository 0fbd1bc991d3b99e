"""Proves a stored policy again: each cut from those that it was made from, and each decision.

No search is repeated, so the proof holds on any machine, and for a run that was cut short.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.solution import Solution
from hedgetree.services.optimization.lattice.batch import distinct
from hedgetree.services.optimization.lattice.cuts import VALUE, Cuts, later_cost
from hedgetree.services.optimization.lattice.policy import Policy
from hedgetree.services.optimization.lattice.recursion import Recursion
from hedgetree.services.optimization.own.readings import spread

_SHOWN = 3
_AGREEMENT = 1e-6


def false_cuts(recursion: Recursion, policy: Policy) -> list[str]:
    """Those of the last step that has any: all earlier cuts rest on them."""
    stages, last = recursion.stages, len(recursion.stages) - 1
    with progress.task("Proving the cuts", last) as advance:
        for step in range(last, -1, -1):
            cuts, count = policy.cuts_for(stages, step), len(policy.states[step])
            is_false = (cuts.state < 0) | (cuts.state >= count) | (step == last)
            if step < last:
                later, states = policy.cuts_for(stages, step + 1), len(policy.states[step + 1])
                is_false |= (cuts.source < VALUE) | (cuts.source >= len(recursion.owners[step + 1]))
                known = np.searchsorted(np.sort(later.rounds), cuts.rounds)
                for some in np.unique(known[~is_false]):
                    own = np.flatnonzero((known == some) & ~is_false)
                    planes = later.taken(later.rounds < cuts.rounds[own[0]]).planes(states)
                    is_false[own] = _are_false(recursion, step, cuts.taken(own), planes)
            if is_false.any():
                return [
                    f"cut {k} at step {step} (state {cuts.state[k]}) does not follow from the "
                    "model and the later cuts"
                    for k in np.flatnonzero(is_false)[:_SHOWN]
                ]
            advance(1)
    return []


def _are_false(recursion: Recursion, step: int, cuts: Cuts, planes: Sequence[Floats]) -> Ints:
    """A cut must touch the true function at its point. Its slopes may differ from those found now,
    at a kink, so then it must stay below the function on either side."""

    def truth(some: Cuts, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.full(len(some), np.inf), np.zeros_like(points)
        if (own := np.flatnonzero(some.source == VALUE)).size:
            firsts, like = distinct(points[own])
            found = recursion.expected(step, points[own[firsts]], planes)[0]
            at = like, some.state[own]
            values[own] = np.where(found.known[at], found.costs[at], np.inf)
            slopes[own] = found.slopes[at]
        if (own := np.flatnonzero(some.source != VALUE)).size:
            batch = recursion.programs(step + 1, some.source[own], points[own], planes)
            values[own], slopes[own] = recursion.shortage(step + 1, batch)[:2]
        return values, slopes

    values, slopes = truth(cuts, cuts.point)
    noise = _AGREEMENT * (1 + np.abs(cuts.intercept) + np.abs(cuts.slopes * cuts.point).sum(axis=1))
    is_false = ~(np.abs(cuts.heights(cuts.point) - values) <= noise)
    differs = np.abs(slopes - cuts.slopes) > _AGREEMENT * (1 + np.abs(slopes))
    which, axis = np.nonzero(differs & ~is_false[:, None])
    for sign in (1, -1) if len(which) else ():
        some, each = cuts.taken(which), np.arange(len(which))
        beside = some.point.copy()
        beside[each, axis] += sign * 0.01 * (1 + np.abs(beside[each, axis]))
        is_false[which[some.heights(beside) > truth(some, beside)[0] + noise[which]]] = True
    return np.asarray(is_false)


def false_decisions(recursion: Recursion, policy: Policy, stored: Solution) -> Iterator[str]:
    """The first stored decision that its step's program, with the cuts, would not take."""
    stages, fan = recursion.stages, recursion.stages.fan
    count, carried = fan.scenarios.count, np.zeros((fan.scenarios.count, 0))
    risk = {r.name: each for r, each in stored.readings.items() if r.kind == "risk"}
    decided, risked = (
        {name: spread(each, fan.size).reshape(-1, count) for name, each in some.items()}
        for some in (stored.decisions, risk)
    )
    for step, states in enumerate(policy.states):
        planes, stage = policy.cuts_for(stages, step).planes(len(states)), stages[step]
        free = recursion.solved(step, len(states) + np.arange(count), carried, planes)
        fixed = {
            column: decided[stages.names[part, name]][step]
            for column, (made, part, name) in enumerate(stage.keys)
            if part is not None and made == step
        }
        for column, name in zip(stage.outgoing.tolist(), stages.carried_names(step), strict=True):
            if stage.keys[column].part is None and name in risked:
                fixed[column] = risked[name][step] / stages.scales.unit
        values = np.reshape(list(fixed.values()), (len(fixed), count)).T
        held = free.held(np.array(list(fixed), np.int64), np.nan_to_num(values))
        terms = np.abs(free.batch.cost * free.answers.values).sum(axis=1)
        excess = (held.costs(stages.base) - free.costs(stages.base)) / (1 + terms)
        excess[~free.answers.feasible], excess[~held.answers.feasible] = 0.0, np.inf
        if excess[path := int(excess.argmax())] > _AGREEMENT:
            where = fan.scenarios.describe(path, step)
            yield f"the decisions at {where} are not the best by the cuts"
            return
        carried = held.carried


def bound(recursion: Recursion, policy: Policy) -> float:
    """The root's optimum with its cuts."""
    stages = recursion.stages
    planes = policy.cuts_for(stages, 0).planes(1)
    root = recursion.root(planes)
    is_open = len(stages) > 1 and np.isinf(later_cost(planes[0], root.carried)).any()
    return -np.inf if is_open else stages.size * float(root.costs(stages.base)[0])
