"""A user's own model on a tree."""

import time
from dataclasses import replace

import numpy as np

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues, Reading, Solution
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.own.conflict import infeasibility
from hedgetree.services.optimization.own.readings import constraints, expressions
from hedgetree.services.optimization.problem import Plan, TreeProblem


class OwnProblem(TreeProblem):
    """Wealth is minus the accumulated cost, so a neutral objective is the least expected cost."""

    def __init__(self, tree: ScenarioTree, compiled: CompiledModel) -> None:
        start = time.perf_counter()
        super().__init__(compiled, tree)
        self.model = compiled
        self._build_seconds = time.perf_counter() - start

    def solve(self, risk: RiskSpec, options: SolverOptions = DEFAULT_OPTIONS) -> Solution:
        """The optimal plan. The first solve reports the time that construction took."""
        self.check(risk)
        try:
            solution = super().solve(risk, options)
        except SolveError as error:
            raise self._explained(error) from None
        build_seconds, self._build_seconds = self._build_seconds, 0.0
        return replace(solution, build_seconds=build_seconds, cautions=_foresight(self.lineage))

    def readings(self, plan: Plan, stretches: Stretches) -> dict[Reading, NodeValues]:
        """Duals come in each node's own money, so a node whose cash has no weight has none."""
        found = expressions(self.model, self.lineage, plan.values)
        if plan.duals is None or plan.cash_weights is None or self.assembly.program.integer.any():
            return found
        weights, chances = plan.cash_weights[stretches.of_node], self.lineage.probability
        counts = weights > 1e-7 * chances * (weights / chances).max()
        for name, (nodes, rows) in constraints(self.assembly).items():
            kept = counts[nodes]
            values = -plan.duals[rows[kept]] / weights[nodes[kept]] + 0.0
            found[Reading("dual", name)] = NodeValues(nodes[kept], values)
        every = np.arange(len(weights))
        return found | {Reading("cash_weight"): NodeValues(every, weights / chances + 0.0)}

    def _explained(self, error: SolveError) -> SolveError:
        if error.reason not in ("infeasible", "unbounded"):
            return error
        program = self.assembly.program
        if error.reason == "infeasible" and program.integer.any():
            error = infeasibility(program) or error
        return SolveError(f"the model is {error.reason}: {error}", error.reason)


def _foresight(lineage: Lineage) -> tuple[str, ...]:
    """A caution where most decisions between the first step and the last know all that follows."""
    tree = lineage.tree
    if tree.steps < 3 or len(tree.leaves) < 2:
        return ()
    inner = tree.paths[:, 1:-1]
    is_alone = np.bincount(inner.ravel())[inner] == 1
    if (share := float(tree.probability[tree.leaves] @ is_alone.mean(axis=1))) <= 0.5:
        return ()
    return (
        f"the tree is nearly a fan: {100 * share:.0f} % of its later decisions know their whole "
        "future, so it promises more than any policy earns. Evaluate it on fresh scenarios, or "
        "solve with --scenarios in place of --tree",
    )
