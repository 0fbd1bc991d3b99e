"""What information is worth, and what planning for uncertainty is worth: EVPI and VSS.

All figures belong to the risk-neutral problem, for which they are defined. A functional such as
AVaR is no sum over scenarios, and a clairvoyant has no risk to be averse to.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.assembly import Assembly, assemble
from hedgetree.services.optimization.compiled import TABLES, CompiledModel, Part
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.solver import Solver

Method = Callable[[Assembly, Lineage], Floats]
"""Finds the columns with the most expected cash."""

_FAN_NONZEROS = 500_000


@dataclass(frozen=True)
class Value:
    """Objectives, −E z_T, so wait_and_see ≤ recourse ≤ expected_value_solution.

    `wait_and_see` knows each scenario from the start. `expected_value_solution` takes the
    decisions before the first branching from the plan for each step's mean data, and the rest
    optimally; it and `vss` are None where that leaves no feasible plan.
    """

    recourse: float
    wait_and_see: float
    evpi: float
    expected_value_solution: float | None
    vss: float | None


def model_value(model: CompiledModel, tree: ScenarioTree) -> Value:
    lineage = Lineage(tree)
    return information_value(assemble(model.parts, lineage), lineage, _in_one_program)


def _in_one_program(assembly: Assembly, lineage: Lineage) -> Floats:
    if not assembly.program.width:
        return np.zeros(0)
    # Conditional on a leaf, costs stay clear of the solver's tolerance.
    weights = lineage.probability * len(lineage.tree.leaves) / assembly.money_unit()
    return Solver().solve(replace(assembly.program, cost=-(weights @ assembly.cash))).values


def _objective(assembly: Assembly, lineage: Lineage, method: Method) -> float:
    cash = assembly.fixed_cash + assembly.cash @ method(assembly, lineage)
    return -float(lineage.probability @ cash)


def information_value(
    assembly: Assembly, lineage: Lineage, method: Method, recourse: float | None = None
) -> Value:
    """`recourse` is the objective with any amounts that `assembly` leaves out."""
    optimum = _objective(assembly, lineage, method)
    recourse = optimum if recourse is None else recourse
    evpi = max(optimum - _wait_and_see(assembly, lineage.tree, method), 0.0)
    try:
        vss = max(_objective(_mean_start(assembly, lineage, method), lineage, method) - optimum, 0)
    except SolveError as error:
        if error.reason not in ("infeasible", "unbounded"):
            raise
        progress.notice("there is no VSS: planning for mean data leads to no feasible plan")
        return Value(recourse, recourse - evpi, evpi, None, None)
    return Value(recourse, recourse - evpi, evpi, recourse + vss, float(vss))


def _wait_and_see(assembly: Assembly, tree: ScenarioTree, method: Method) -> float:
    """Paths are solved many at a time, except with integers, where that multiplies the search."""
    leaves, program = len(tree.leaves), assembly.program
    per_path = (program.matrix.nnz + program.width + 1) * tree.steps / tree.size
    at_once = 1 if program.integer.any() else max(1, int(_FAN_NONZEROS / per_path))
    total = 0.0
    with progress.task("Solving each scenario by itself", leaves) as advance:
        for first in range(0, leaves, at_once):
            paths = tree.paths[first : first + at_once]
            fan = _fan(tree.probability[paths[:, -1]], tree.steps)
            total += _objective(assemble(_along(assembly.parts, paths), fan), fan, method)
            advance(len(paths))
    return total


def _fan(probabilities: Floats, steps: int) -> Lineage:
    """Paths that share only an empty root, put before step 0."""
    count = len(probabilities)
    nodes = np.arange(1 + count * steps)
    parent = np.where(nodes == 0, -1, np.maximum(nodes - count, 0))
    probability = np.append(probabilities.sum(), np.tile(probabilities, steps))
    step = (nodes + count - 1) // count
    return Lineage(ScenarioTree(parent, step, probability, np.zeros((len(nodes), 0)), (), nodes))


def _along(parts: Sequence[Part], paths: Ints) -> list[Part]:
    """The parts on the fan of `paths`, (paths, steps)."""
    original, copies = paths.T.ravel(), []
    for part in parts:
        present = np.flatnonzero(np.isin(original, part.nodes))
        instances = np.searchsorted(part.nodes, original[present])
        copies.append(replace(part.at(instances), nodes=1 + present))
    return copies


def _mean_start(assembly: Assembly, lineage: Lineage, method: Method) -> Assembly:
    """The assembly with its columns before the first branching fixed by the mean-value plan."""
    tree, single = lineage.tree, _fan(np.ones(1), lineage.tree.steps)
    mean = assemble([_averaged(part, lineage) for part in assembly.parts], single)
    certain = np.count_nonzero(np.diff(tree.first_node) == 1)
    early = assembly.column_nodes < certain
    lower, upper = assembly.program.lower.copy(), assembly.program.upper.copy()
    lower[early] = upper[early] = method(mean, single)[mean.column_nodes <= certain]
    return replace(assembly, program=replace(assembly.program, lower=lower, upper=upper))


def _averaged(part: Part, lineage: Lineage) -> Part:
    """The part on a fan of one path, with each coefficient's expectation at each step."""
    steps, starts = np.unique(lineage.tree.step[part.nodes], return_index=True)
    chances = lineage.probability[part.nodes]
    tables: dict[str, Any] = {}
    for name in TABLES:
        table = getattr(part, name)
        totals = np.add.reduceat(table.values * chances, starts, axis=1)
        tables[name] = replace(table, values=totals / np.add.reduceat(chances, starts))
    return replace(part, nodes=1 + steps, **tables)
