"""A user's own model on a tree."""

import time
from dataclasses import replace

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Solution
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.own.conflict import infeasibility
from hedgetree.services.optimization.problem import TreeProblem


class OwnProblem(TreeProblem):
    """Wealth is minus the accumulated cost, so a neutral objective is the least expected cost."""

    def __init__(self, tree: ScenarioTree, compiled: CompiledModel) -> None:
        start = time.perf_counter()
        super().__init__(compiled, tree)
        self._build_seconds = time.perf_counter() - start

    def solve(self, risk: RiskSpec, options: SolverOptions = DEFAULT_OPTIONS) -> Solution:
        """The optimal plan. The first solve reports the time that construction took."""
        self.check(risk)
        try:
            solution = super().solve(risk, options)
        except SolveError as error:
            raise self._explained(error) from None
        build_seconds, self._build_seconds = self._build_seconds, 0.0
        return replace(solution, build_seconds=build_seconds)

    def _explained(self, error: SolveError) -> SolveError:
        if error.reason not in ("infeasible", "unbounded"):
            return error
        program = self.assembly.program
        if error.reason == "infeasible" and program.integer.any():
            error = infeasibility(program) or error
        return SolveError(f"the model is {error.reason}: {error}", error.reason)
