"""A run's inputs as values, which a worker can solve with no database."""

import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Solution
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.policies.rule.fitting import RuleSolution, check_rule_inputs, solve_rule
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.scenarios.sampling import Sample

Outcome = Solution | RuleSolution | SolveError


@dataclass(frozen=True, eq=False)
class Job:
    """A portfolio or an own model on a tree, or a portfolio on a sample for a hedging rule."""

    process: ScenarioTree | Sample
    model: Portfolio | CompiledModel
    held: Positions = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def problem(self) -> Any:
        """Something to `check`, `solve` and `replay`. It keeps what objectives have in common."""
        if isinstance(self.process, Sample):
            assert isinstance(self.model, Portfolio)
            return RuleProblem(self.process, self.model, self.held)
        if isinstance(self.model, Portfolio):
            return PortfolioProblem(self.process, self.model, self.held)

        return OwnProblem(self.process, self.model)


@dataclass(frozen=True, eq=False)
class RuleProblem:
    sample: Sample
    portfolio: Portfolio
    held: Positions

    def check(self, risk: RiskSpec) -> None:
        check_rule_inputs(self.sample, self.portfolio, risk, self.held)

    def solve(self, risk: RiskSpec, options: SolverOptions, **like: Any) -> RuleSolution:
        return solve_rule(
            self.sample, self.portfolio, risk, held=self.held, options=options, **like
        )


class Desk(threading.local):
    """Solves jobs, and keeps the latest one's problem for its next objective."""

    token = ""
    problem: Any = None

    def check(self, job: Job, risk: RiskSpec) -> None:
        """Raise the `InputError`s. A problem that fails here fails again when it is solved."""
        with suppress(SolveError):
            self._open(job).check(risk)

    def solve(self, job: Job, risk: RiskSpec, options: SolverOptions) -> Outcome:
        try:
            solution: Outcome = self._open(job).solve(risk, options)
        except SolveError as error:
            return error.with_traceback(None)
        return solution

    def _open(self, job: Job) -> Any:
        if job.token != self.token:
            self.token, self.problem = "", None  # free the old one first
            self.token, self.problem = job.token, job.problem()
        return self.problem


_desk = Desk()


def solve_in_worker(job: Job, request: tuple[RiskSpec, SolverOptions]) -> Outcome:
    return _desk.solve(job, *request)
