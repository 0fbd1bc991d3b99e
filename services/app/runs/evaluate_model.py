"""Evaluating an own model's run, on stored scenarios or on fresh ones."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hedgetree.models.evaluations import FIGURES
from hedgetree.services.app.runs.execution import load_problem
from hedgetree.services.app.runs.problems.tree import OwnModel
from hedgetree.services.app.session import Session
from hedgetree.services.domain.calendar import local_text
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Departure
from hedgetree.services.domain.summaries import EvaluationSummary
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.policies.own.evaluation import ModelEvaluation, evaluate_model
from hedgetree.services.scenarios.sampling.paths import fresh_samples
from hedgetree.services.store import lineage, samples
from hedgetree.services.store.digests import digest
from hedgetree.services.store.evaluations import save_outcomes
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import Arrays
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.versions import Version

MOST_PATHS = 1_000_000


def outcome(
    session: Session, run: StoredRun, source: Version, draw: Mapping[str, Any]
) -> ModelEvaluation:
    """On a `draw` from the model of `source`, or else on `source` itself."""
    problem = session.read(load_problem, run.inputs, {})
    assert isinstance(problem, OwnModel)
    if not problem.model.is_portable:
        raise InputError(
            f"run {run.number}'s model holds only numbers at its tree's nodes, so it cannot meet "
            "other data. It uses model.tree or an array by node, came from SMPS, or was stored by "
            'an earlier release: write its data as part.data("NAME"), and solve it again'
        )
    paths: Iterable[ScenarioSet]
    if not draw:
        paths = [session.load(load_scenarios, source)]
    elif 1 < draw["count"] <= MOST_PATHS:
        paths = (
            s.scenarios for s in fresh_samples(*session.read(samples.load_model, source), **draw)
        )
    else:
        raise InputError(f"--count is {draw['count']}: give 2 to {MOST_PATHS:,}")
    made = session.read(lineage.provenance, run.inputs.process.record_id)["options"]
    paths = (_fitting(each, problem.tree, made.get("add_root"), source, run) for each in paths)
    spec, act = run.inputs.spec, session.read(problem.acting, run)
    options = SolverOptions(time_limit=spec.time_limit, gap=spec.gap)
    return evaluate_model(problem.model, act, RiskSpec.of(spec), paths, options)


def _fitting(
    paths: ScenarioSet, own: ScenarioTree, has_added_root: bool, source: Version, run: StoredRun
) -> ScenarioSet:
    """A root that was added to the run's scenarios is put before these too."""
    if has_added_root and paths.steps == own.steps - 1:
        paths, known = paths.with_root(), [name.lower() for name in own.components]
        for k, name in enumerate(paths.components):
            if name.lower() in known:
                paths.values[:, 0, k] = own.values[0, known.index(name.lower())]
    if paths.steps != own.steps:
        raise InputError(
            f"scenarios {source} have {paths.steps:,} steps, but run {run.number} has "
            f"{own.steps:,}: give scenarios over the same steps"
        )
    if paths.times is not None and own.times is not None and (paths.times != own.times).any():
        step = int((paths.times != own.times).argmax())
        theirs, ours = (local_text(times[step], own.timezone) for times in (paths.times, own.times))
        raise InputError(
            f"step {step} of scenarios {source} is at {theirs}, but run {run.number}'s is at "
            f"{ours}: give scenarios over the same steps"
        )
    return replace(paths, times=own.times, timezone=own.timezone)


def evaluate_and_store(
    session: Session, run: StoredRun, source: Version, provenance: Provenance, is_fresh: bool
) -> int:
    """Runs are ranked together if they follow the same paths to the end, with the same model."""
    found, tail = outcome(session, run, source, provenance.options), run.inputs.spec.tail
    assert run.inputs.model is not None
    paths = [source.digest, dict(provenance.options)]
    facts: dict[str, Any] = {
        "scenarios": str(source),
        "fresh": is_fresh,
        "tail": tail,
        "basis": digest([paths, run.inputs.model.digest, tail], np.flatnonzero(~found.followed)),
        "infeasible": found.infeasible,
        "first_infeasible": found.first_failure,
        "foresight": found.foresight and found.foresight.expected_wealth,
        "foresight_interval": found.foresight and found.foresight.intervals["expected_wealth"],
        **{"shortfall_ratio": None, "ratio_interval": None, "unmet_heat": 0.0, "volume_hedge": []},
    }
    with session.database.transaction() as connection:
        return save_outcomes(
            connection,
            session.database.actor,
            {"run": run.number, "scope": "whole plan", "scenario_count": len(found.followed)},
            {"plan": found.plan},
            provenance,
            facts,
            arrays={"chances": found.chances},
        )


def misstated(stated: EvaluationSummary, finals: Arrays, found: ModelEvaluation) -> list[Departure]:
    """Another processor may tip a tie on a path, so a hundredth of an interval is no difference."""
    plan, best = found.plan, found.foresight
    pairs = [
        ("share of infeasible paths", stated.infeasible, found.infeasible, 0.0),
        ("foresight", stated.foresight, best and best.expected_wealth, 0.0),
    ]
    for figure in FIGURES:
        (low, high), name = plan.intervals[figure], figure.replace("_", " ")
        room, ends = (high - low) / 100, stated.plan.intervals[figure]
        pairs.append((name, getattr(stated.plan, figure), getattr(plan, figure), room))
        pairs += [(f"lower end for the {name}", ends[0], low, room)]
        pairs += [(f"upper end for the {name}", ends[1], high, room)]
    low, high = plan.intervals["expected_wealth"]
    mean = float(finals["chances"] @ finals["plan"])
    pairs.append(("mean of the paths' wealth", mean, plan.expected_wealth, (high - low) / 100))
    found_again = ((Departure(f"evaluation {stated.id}'s {n}", a, b), r) for n, a, b, r in pairs)
    return [pair for pair, room in found_again if pair.exceeds(room + 1e-9)]
