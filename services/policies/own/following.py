"""How an own model's plan on a tree acts on other paths."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.lattice.batch import Answers, Batch
from hedgetree.services.optimization.lattice.policy import Solved
from hedgetree.services.optimization.lattice.solving import solve
from hedgetree.services.optimization.lattice.stages import Stages
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own.readings import spread
from hedgetree.services.policies.tree.tracking import nearest_leaves


def follow_tree(
    stages: Stages, tree: ScenarioTree, decisions: Mapping[str, NodeValues], options: SolverOptions
) -> Iterator[tuple[Ints, Solved]]:
    """At each step, the paths that have come so far, and what they do there.

    A path goes to the nearest child. What later steps read stays as planned there, or as near as
    the path's own constraints allow; all else earns the step's most cash. So the second of two
    stages is solved for each scenario. A path that cannot meet the constraints ends.
    """
    scenarios, steps = stages.fan.scenarios, np.arange(tree.steps)
    nodes = tree.paths[nearest_leaves(tree, scenarios, steps), steps[:, None]]
    planned = {name: spread(each, tree.size) for name, each in decisions.items()}
    sizes = {name: np.abs(each.values).max(initial=0.0) or 1.0 for name, each in decisions.items()}
    paths, carried = np.arange(scenarios.count), np.zeros((scenarios.count, 0))
    for step, stage in enumerate(stages.stages):
        numbers, owner = stage.numbers(stage.data[paths]), np.zeros(len(paths), np.int64)
        batch = stage.batch(numbers, carried, stage.no_planes, owner)
        own = np.arange(stage.given, len(stage.keys))
        names = [stages.names[key.part or "", key.name] for key in stage.keys[stage.given :]]
        plan = np.reshape([planned[n][nodes[step, paths]] for n in names], (len(own), len(paths))).T
        is_carried = np.isin(own, stage.outgoing)
        columns, targets = own[is_carried], plan[:, is_carried]
        kept = batch.fixing(columns, targets) if step else batch.fixing(own, plan)
        answers = solve(kept, options)
        if len(stuck := np.flatnonzero(~answers.feasible)) and (len(columns) or not step):
            scales = np.array([sizes[name] for name in names])[is_carried]
            repaired = _repaired(batch.taken(stuck), columns, targets[stuck], scales, options)
            answers.put(stuck, repaired)
        yield paths, (found := Solved(stage, numbers, batch, answers))
        paths, carried = paths[answers.feasible], found.carried[answers.feasible]


def _repaired(
    batch: Batch, columns: Ints, targets: Floats, scales: Floats, options: SolverOptions
) -> Answers:
    """Of the answers that are nearest to the targets, the one with the most cash."""
    moved = batch.nearest(columns, targets, scales / scales.max(initial=1e-300))
    nearest = solve(moved, options)
    least = (moved.cost * nearest.values).sum(axis=1)
    size, deviations = len(columns), np.arange(len(columns) + batch.width, moved.width)
    within = replace(
        moved,
        cost=np.pad(batch.cost, [(0, 0), (size, 2 * size)]),
        rows=np.append(moved.rows, np.full(len(deviations), moved.height)),
        columns=np.append(moved.columns, deviations),
        coefficients=np.hstack([moved.coefficients, moved.cost[:, deviations]]),
        row_lower=np.column_stack([moved.row_lower, np.full(len(least), -np.inf)]),
        row_upper=np.column_stack([moved.row_upper, least * (1 + 1e-12) + 1e-10]),
    )
    best = solve(within, options)
    values = np.where(best.feasible[:, None], best.values, nearest.values)
    return replace(
        Answers.blank(batch), feasible=nearest.feasible, values=values[:, size : size + batch.width]
    )
