"""The policy: solve one step's program on the real data, with the cuts of the nearest state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.solution import FEASIBILITY
from hedgetree.services.optimization.lattice.batch import Answers, Batch, distinct
from hedgetree.services.optimization.lattice.cuts import Cuts, needs
from hedgetree.services.optimization.lattice.solving import solve
from hedgetree.services.optimization.lattice.stages import Scales, Stage, Stages
from hedgetree.services.optimization.lattice.states import States


@dataclass(frozen=True, eq=False)
class Policy:
    """By step. Its cuts are `in_money`."""

    states: Sequence[States]
    cuts: Sequence[Cuts]
    scales: Scales

    def cuts_for(self, stages: Stages, step: int) -> Cuts:
        """In the units of the programs."""
        return self.cuts[step].in_money(1 / stages.size, 1 / stages.carried_units(step))


class Solved(NamedTuple):
    """One step's programs, and their answers. `numbers` are those of `Stage.numbers`."""

    stage: Stage
    numbers: dict[str, Floats]
    batch: Batch
    answers: Answers

    @property
    def carried(self) -> Floats:
        return self.answers.values[:, self.stage.outgoing]

    @property
    def cash(self) -> Floats:
        earned = (self.numbers["cash"] * self.answers.values).sum(axis=1)
        return np.asarray(self.numbers["fixed_cash"][:, 0] + earned)

    def costs(self, base: float) -> Floats:
        """Of this step and all later ones."""
        varying = (self.batch.cost * self.answers.values).sum(axis=1)
        return np.asarray(varying - base * self.numbers["fixed_cash"][:, 0])

    @property
    def slopes(self) -> Floats:
        """Of the costs, in what the step receives."""
        return self.batch.reduced_costs(self.answers)[:, : self.stage.received]

    def held(self, columns: Ints, values: Floats) -> "Solved":
        """What it costs to fix some columns, the model's own among them.

        Whether they are feasible is not asked, so that rounding cannot matter.
        """
        batch = self.batch
        lower, upper = batch.lower.copy(), batch.upper.copy()
        lower[:, columns] = upper[:, columns] = values
        is_own = np.array([part is not None for part, _ in self.stage.constraints], dtype=bool)
        room = np.where(is_own, np.inf, FEASIBILITY / 10 + 1e-9 * np.abs(values).max(initial=0.0))
        batch = replace(batch, row_lower=batch.row_lower - room, row_upper=batch.row_upper + room)
        planes = [each[each[:, -2] != 0] for each in batch.planes]
        batch = replace(batch, lower=lower, upper=upper, planes=planes)
        return Solved(self.stage, self.numbers, batch, solve(batch))

    def cash_weights(self, base: float) -> Floats:
        """By how much one more unit of cash lowers the costs."""
        return np.asarray(base + self.answers.duals @ self.stage.cash_shares)


def programs(
    stages: Stages, step: int, data: Floats, received: Floats, planes: Sequence[Floats], owner: Ints
) -> tuple[dict[str, Floats], Batch]:
    stage = stages[step]
    batch = stage.batch(numbers := stage.numbers(data), received, planes, owner)
    for bounds, far in ((batch.lower, -stages.scales.reach), (batch.upper, stages.scales.reach)):
        bounds[:, stage.reached] = np.where(np.isinf(held := bounds[:, stage.reached]), far, held)
    return numbers, batch


def solved(
    stages: Stages, step: int, data: Floats, received: Floats, planes: Sequence[Floats], owner: Ints
) -> Solved:
    numbers, batch = programs(stages, step, data, received, planes, owner)
    # Paths with the same past must act alike, even where their program has several optima.
    firsts, like = distinct(np.column_stack([owner, received, data]))
    try:
        answers = solve(batch.taken(firsts) if len(firsts) < len(batch) else batch)
    except SolveError as error:
        if error.reason != "unbounded":
            raise
        raise SolveError(f"the model is unbounded at step {step}: {error}", error.reason) from None
    if len(firsts) < len(batch):
        answers = answers.taken(like)
    return Solved(stages[step], numbers, batch, answers)


def nearest_feasible(batch: Batch, received: int) -> tuple[Batch, Answers]:
    """How far what the programs receive lies from anything that leaves them feasible."""
    lower, upper = batch.lower.copy(), batch.upper.copy()
    lower[:, -1] = upper[:, -1] = 0.0
    plain = replace(batch, lower=lower, upper=upper, planes=needs(batch.planes))
    moved = plain.nearest(np.arange(received), batch.lower[:, :received])
    return moved, solve(moved)


def follow(stages: Stages, policy: Policy) -> Iterator[tuple[Ints, Solved]]:
    """At each step, the paths that have come so far, and what they do there.

    A path that cannot meet its state's cuts on feasibility comes as near as it can. One that
    cannot meet the model's own constraints ends.
    """
    scenarios = stages.fan.scenarios
    paths, carried = np.arange(scenarios.count), np.zeros((scenarios.count, 0))
    for step, states in enumerate(policy.states):
        owner = states.nearest(scenarios, step)[paths]
        planes = policy.cuts_for(stages, step).planes(len(states))
        found = solved(stages, step, stages[step].data[paths], carried, planes, owner)
        if (stuck := ~found.answers.feasible).any() and any(map(len, needs(planes))):
            _come_near(found, stuck)
        yield paths, found
        paths, carried = paths[found.answers.feasible], found.carried[found.answers.feasible]


def _come_near(found: Solved, stuck: Bools) -> None:
    """Let the cuts on feasibility be missed, by one more column that is kept as small as can be."""
    batch = found.batch.taken(stuck)

    def widened(values: Floats, last: float) -> Floats:
        return np.column_stack([values, np.full(len(values), last)])

    wide = replace(
        batch,
        cost=widened(batch.cost, 0.0),
        lower=widened(batch.lower, 0.0),
        upper=widened(batch.upper, np.inf),
        integer=np.append(batch.integer, False),
        cut_columns=np.append(batch.cut_columns, batch.width),
        planes=[np.insert(each, -1, each[:, -2] == 0, axis=1) for each in batch.planes],
    )
    missed = solve(replace(wide, cost=widened(0 * batch.cost, 1.0))).values[:, -1]
    wide.upper[:, -1] = missed + 1e-8 * (1 + missed)
    best = solve(wide)
    narrow = Answers(best.feasible, best.values[:, :-1], best.duals, best.pull[:, :-1])
    found.answers.put(np.flatnonzero(stuck), narrow)
