"""One step back on the lattice: from the next step's programs to cuts for this one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.lattice.batch import Answers, Batch
from hedgetree.services.optimization.lattice.policy import (
    Solved,
    nearest_feasible,
    programs,
    solved,
)
from hedgetree.services.optimization.lattice.stages import Stages
from hedgetree.services.optimization.lattice.states import Lattice


class Expected(NamedTuple):
    """The later `costs` at each point from each state, (points, states), and their `slopes`.

    They are `known` where every state that may follow is feasible, and has cuts of its own.
    """

    costs: Floats
    slopes: Floats
    known: Bools


class Shortage(NamedTuple):
    """The least change of what is received that leaves each program feasible, and its slopes.

    The `distances` are infinite where nothing would do.
    """

    distances: Floats
    slopes: Floats
    batch: Batch
    answers: Answers


class Recursion:
    """A step's sources are its states, each with the mean of its scenarios' numbers, and then the
    scenarios themselves. `owners` says which state each source is in."""

    def __init__(self, stages: Stages, lattice: Lattice) -> None:
        self.stages, self.lattice, chances = stages, lattice, stages.fan.scenarios.probabilities
        self._data = [
            np.vstack([lattice.means(step, stage.data, chances), stage.data])
            for step, stage in enumerate(stages.stages)
        ]
        self.owners = [
            np.append(np.arange(len(states)), members)
            for states, members in zip(lattice.states, lattice.members, strict=True)
        ]

    def solved(
        self, step: int, sources: Ints, received: Floats, planes: Sequence[Floats]
    ) -> Solved:
        data, owner = self._data[step][sources], self.owners[step][sources]
        return solved(self.stages, step, data, received, planes, owner)

    def programs(
        self, step: int, sources: Ints, received: Floats, planes: Sequence[Floats]
    ) -> Batch:
        data, owner = self._data[step][sources], self.owners[step][sources]
        return programs(self.stages, step, data, received, planes, owner)[1]

    def root(self, planes: Sequence[Floats]) -> Solved:
        return self.solved(0, np.zeros(1, np.int64), np.zeros((1, 0)), planes)

    def expected(
        self, step: int, points: Floats, planes: Sequence[Floats]
    ) -> tuple[Expected, Solved]:
        """`planes` are the next step's. Its programs are solved state by state, at every point."""
        moves, count = self.lattice.transitions[step], len(points)
        sources = np.repeat(np.arange(len(planes)), count)
        found = self.solved(step + 1, sources, np.tile(points, (len(planes), 1)), planes)
        is_whole = [step + 2 == len(self.stages) or bool(each[:, -2].any()) for each in planes]
        good = found.answers.feasible & np.repeat(is_whole, count)
        costs = np.where(good, found.costs(self.stages.base), 0.0).reshape(-1, count)
        slopes = np.where(good[:, None], found.slopes, 0.0).reshape(len(planes), count, -1)
        known = ((moves > 0) @ ~good.reshape(-1, count)) == 0
        return Expected((moves @ costs).T, np.einsum("ij,jpk->pik", moves, slopes), known.T), found

    def shortage(self, step: int, batch: Batch) -> Shortage:
        received = self.stages[step].received
        moved, answers = nearest_feasible(batch, received)
        distances = np.where(answers.feasible, (moved.cost * answers.values).sum(axis=1), np.inf)
        return Shortage(distances, moved.reduced_costs(answers)[:, :received], moved, answers)
