"""What an own model's policy comes to on some paths, beside perfect foresight."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import JobError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.optimization.assembly import assemble
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.lattice.policy import Solved
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own.placing import Fan, placed
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.simulation.outcome import Estimate, Outcome, Record

Act = Callable[[CompiledModel, Fan], Iterator[tuple[Ints, Solved]]]
"""A policy, on a model that is placed on some paths: at each step, those left and what they do."""

_CHUNK_NUMBERS = 5_000_000
_FORESIGHT_NUMBERS = 20_000


@dataclass(frozen=True, eq=False)
class ModelEvaluation:
    """The figures are those of the paths that the policy `followed` to the end, whose `chances`
    sum to 1. `infeasible` is the probability of the others, of which `first_failure` is one.

    There is no `foresight` where a known path has no optimum.
    """

    plan: Outcome
    foresight: Outcome | None
    followed: Bools
    chances: Floats
    infeasible: float
    first_failure: str | None


def evaluate_model(
    model: CompiledModel,
    act: Act,
    risk: RiskSpec,
    samples: Iterable[ScenarioSet],
    options: SolverOptions,
) -> ModelEvaluation:
    """Where `samples` are several, all their paths are equally likely."""
    wealth, best, weights, failures, sets = [], [], [], [], 0
    for scenarios in samples:
        sets, size = sets + 1, _paths_within(_CHUNK_NUMBERS, model, scenarios.steps)
        weights.append(scenarios.probabilities)
        with progress.task("Evaluating", scenarios.count) as advance:
            for first in range(0, scenarios.count, size):
                some = scenarios.part(np.arange(first, min(first + size, scenarios.count)))
                fan, cash = Fan.of(some), np.full((some.count, some.steps), np.nan)
                for step, (paths, solved) in enumerate(act(placed(model, fan), fan)):
                    cash[paths, step] = np.where(solved.answers.feasible, solved.cash, np.nan)
                    failures += [
                        some.describe(p, step) for p in paths[~solved.answers.feasible][:1]
                    ]
                wealth.append(np.cumsum(cash, axis=1))
                whole = some.part(np.flatnonzero(np.isfinite(wealth[-1][:, -1])))
                best.append(_foresight(model, whole, options))
                advance(some.count)
    paths_wealth, known, chances = np.vstack(wealth), np.concatenate(best), np.concatenate(weights)
    chances = np.ones(len(chances)) if sets > 1 else chances
    if not (followed := np.isfinite(paths_wealth[:, -1])).any():
        raise JobError(
            f"every path is infeasible, the first at {failures[0]}: let the constraints that "
            "depend on data be missed at a price, and solve again"
        )
    kept, paths_wealth = chances[followed] / chances[followed].sum(), paths_wealth[followed]

    def outcome(values: Floats, steps: Ints, spec: RiskSpec) -> Outcome:
        record = Record(values[:, steps], values[:, -1], values.min(axis=1), np.zeros(len(values)))
        return Estimate.of(record, kept, spec).outcome()

    foresight = None
    if np.isfinite(known).all():
        foresight = outcome(known[:, None], np.zeros(1, np.int64), RiskSpec(measure="neutral"))
    plan = outcome(paths_wealth, Lineage(fan).risk_steps(risk), risk)
    infeasible = float(chances[~followed].sum() / chances.sum())
    return ModelEvaluation(plan, foresight, followed, kept, infeasible, next(iter(failures), None))


def _paths_within(numbers: int, model: CompiledModel, steps: int) -> int:
    each = sum(len(part.term_rows) + len(part.variables) + 1 for part in model.parts)
    return max(numbers // (each * steps), 1)


def _foresight(model: CompiledModel, scenarios: ScenarioSet, options: SolverOptions) -> Floats:
    """The most final wealth on each path, were it known. Linear ones are solved many at a time."""
    rows = scenarios.values.reshape(scenarios.count, -1) if scenarios.count else np.zeros((0, 1))
    _, firsts, like = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    has_integers = any(part.integer.any() for part in model.parts)
    size = 1 if has_integers else _paths_within(_FORESIGHT_NUMBERS, model, scenarios.steps)
    found = np.full(len(firsts), np.nan)
    for first in range(0, len(firsts), size):
        fan = Fan.of(scenarios.part(firsts[first : first + size]))
        assembly = assemble(placed(model, fan).parts, Lineage(fan))
        cost = -assembly.cash.sum(axis=0) / assembly.money_unit()
        try:
            optimum = Solver(options).solve(replace(assembly.program, cost=cost))
        except SolveError as error:
            progress.notice(f"there is no figure for perfect foresight: {error}")
            break
        cash = assembly.fixed_cash + assembly.cash @ optimum.values
        found[first : first + size] = cash.reshape(scenarios.steps, -1).sum(axis=0)
    return np.asarray(found[like.ravel()])
