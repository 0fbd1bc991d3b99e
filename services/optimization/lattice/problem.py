"""An own model on scenarios: the policy, and what it does on each of them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import NodeValues, Reading, Solution
from hedgetree.services.domain.words import rough
from hedgetree.services.optimization.assembly import by_node
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.lattice import proof
from hedgetree.services.optimization.lattice.carrying import carried
from hedgetree.services.optimization.lattice.policy import Policy, Solved
from hedgetree.services.optimization.lattice.recursion import Recursion
from hedgetree.services.optimization.lattice.stages import Scales, Stages
from hedgetree.services.optimization.lattice.states import Lattice, clustered
from hedgetree.services.optimization.lattice.stopping import ENOUGH
from hedgetree.services.optimization.lattice.training import Search, Training
from hedgetree.services.optimization.optimum import DEFAULT_OPTIONS, SolverOptions
from hedgetree.services.optimization.own.placing import Fan, data_read, placed
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.optimization.own.readings import constraint_names, expressions
from hedgetree.services.optimization.problem import Replay, check_risk, replay

BY_TREE = "build a tree with 'hedgetree tree build', and solve with --tree"
MOST_STATES = 500
_WIDER = 1e3
_WIDE_GAP = 0.1
"""A loss above this share of the standard deviation of final wealth earns a caution."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeSolution(Solution):
    """Its nodes are those of the scenarios' `Fan`. `carried` names what each step hands on."""

    policy: Policy
    lattice: Lattice
    carried: Sequence[Sequence[str]]


def rooted(scenarios: ScenarioSet) -> ScenarioSet:
    """With their mean at step 0, as a tree has it: today's decision is one."""
    first = scenarios.values[:, 0]
    if (first == first[0]).all():
        return scenarios
    values = scenarios.values.copy()
    values[:, 0] = np.where(np.ptp(first, axis=0) > 0, scenarios.probabilities @ first, first[0])
    return replace(scenarios, values=values)


class LatticeProblem:
    """`fan` is that of `rooted` scenarios, which may have differed at step 0."""

    def __init__(self, model: CompiledModel, fan: Fan, differ_at_first: bool = False) -> None:
        self._started, self._differ_at_first = time.perf_counter(), differ_at_first
        self.fan, self.scenarios, self.model = fan, fan.scenarios, placed(model, fan)

    @cached_property
    def whole(self) -> OwnProblem:
        """All constraints on all paths, to check decisions with."""
        return OwnProblem(self.fan, self.model)

    def check(self, risk: RiskSpec, states: int) -> None:
        if not 1 <= states <= MOST_STATES:
            raise InputError(f"--states is {states}: give 1 to {MOST_STATES}; 10 to 30 are usual")
        if self._differ_at_first and self.scenarios.steps == 1:
            raise InputError(
                "the scenarios have one step, so no decision comes before they are known. For two "
                "stages, use 'hedgetree tree build --add-root', and solve with --tree"
            )
        whole = [
            f"{part.name}.{name}"
            for part in self.model.parts
            for name, is_integer in zip(part.variables, part.integer, strict=True)
            if is_integer and len(part.nodes)
        ]
        if whole:
            named = ", ".join(whole[:5]) + (f" and {len(whole) - 5} more" if whole[5:] else "")
            raise InputError(f"a lattice takes no integer variables, such as {named}: {BY_TREE}")
        check_risk(self.whole.lineage, risk)
        carried(risk, self.whole.lineage.risk_steps(risk))

    def solve(
        self, risk: RiskSpec, states: int = 10, options: SolverOptions = DEFAULT_OPTIONS
    ) -> LatticeSolution:
        self.check(risk, states)
        start, deadline = time.perf_counter(), time.monotonic() + (options.time_limit or np.inf)
        read = data_read(self.model, self.scenarios)
        lattice = Lattice.of(clustered(self.scenarios, read, states), self.scenarios)
        training, search = self._trained(risk, lattice, options, deadline)
        stages = training.stages
        decisions, readings = _by_name(stages, training.followed)
        values = self.whole.assembly.values(decisions)
        found = replay([(self.whole.assembly, values)], self.whole.lineage, risk)
        if not found.feasible:
            raise SolveError(
                f"the policy breaks {found.worst} by {found.max_violation:.3g}: look for numbers "
                "of very different sizes in the input"
            )
        readings = expressions(self.model, self.whole.lineage, values) | readings
        readings |= self.states_by_node(lattice)
        facts: dict[str, object] = {
            "states": states,
            "passes": search.passes,
            "ending": search.ending,
        }
        facts |= {"gap": search.gap, "marginal_values": todays_values(readings)}
        chances = self.scenarios.probabilities / self.scenarios.probabilities.sum()
        final = found.wealth[-self.scenarios.count :]
        deviation = float(chances @ (final - chances @ final) ** 2) ** 0.5
        spread = stages.size * max(deviation / stages.scales.unit, 1e-5)
        build_seconds, self._started = start - self._started, start
        return LatticeSolution(
            objective=found.objective,
            expected_wealth=found.expected_wealth,
            risk=found.risk,
            cash=found.cash,
            wealth=found.wealth,
            decisions=self.whole.assembly.decisions(values + 0.0),
            readings=readings,
            policy=training.policy,
            lattice=lattice,
            carried=[stages.carried_names(step) for step in range(len(stages))],
            facts={
                "bound": search.bound + stages.tie_break * found.expected_wealth,
                "lattice": facts,
            },
            unfinished=_unfinished(search, options, spread),
            cautions=tuple(self._cautions(search, found, lattice, spread)),
            gap=None,
            method="lattice",
            build_seconds=build_seconds,
            solve_seconds=time.perf_counter() - start,
        )

    def _trained(
        self, risk: RiskSpec, lattice: Lattice, options: SolverOptions, deadline: float
    ) -> tuple[Training, Search]:
        """Where the `reach` may have mattered, the search is done again with a far wider one."""
        scales, before = Scales.of(self.model, self.scenarios.steps), None
        for is_last in (False, False, True):
            stages = Stages(self.model, self.fan, risk, scales)
            training = Training(Recursion(stages, lattice), options, deadline)
            scales = scales._replace(reach=_WIDER * scales.reach)
            try:
                search = training.search()
            except SolveError as error:
                if is_last or error.reason != "infeasible" or not stages.has_open_ends:
                    raise
                continue
            if not (far := _at_reach(stages, training.followed)):
                return training, search
            if before and search.bound >= before[1].bound - 1e-6 * abs(search.bound) - search.gap:
                return before
            before = training, search
        raise SolveError(
            f"the model is unbounded: the objective improves without end with {far}, so bound it",
            "unbounded",
        )

    def _cautions(
        self, search: Search, found: Replay, lattice: Lattice, spread: float
    ) -> Iterator[str]:
        if self._differ_at_first:
            yield "the scenarios differ at step 0, so the policy starts from their mean"
        lost = found.objective - search.bound - search.gap
        if lost > _WIDE_GAP * max(spread, abs(search.bound)):
            yield (
                f"on the scenarios the objective is {rough(lost)} worse than on the lattice, "
                "whose states smooth them too much: more --states may give a better policy"
            )
        alone = [np.bincount(each)[each] == 1 for each in lattice.members[1:-1]]
        if self.scenarios.count > 1 and alone and np.mean(alone) > 0.5:
            yield (
                "most states hold one scenario, whose future they know, so the policy promises "
                "more than it earns: give more scenarios, or fewer --states"
            )

    def states_by_node(self, lattice: Lattice) -> dict[Reading, NodeValues]:
        members = np.concatenate(lattice.members).astype(np.float64)
        return {Reading("state"): NodeValues(np.arange(self.fan.size), members)}

    def disproved(self, risk: RiskSpec, stored: LatticeSolution) -> tuple[list[str], float]:
        """What is wrong with the stored cuts and decisions, and the bound that the cuts give."""
        policy = stored.policy
        stages = Stages(self.model, self.fan, risk, policy.scales)
        names = [stages.carried_names(step) for step in range(len(stages))]
        for step in (t for t, own in enumerate(names) if own != list(stored.carried[t])):
            return [
                f"step {step} carries {', '.join(names[step])}, not what the run states"
            ], np.nan
        recursion = Recursion(stages, Lattice.of(policy.states, self.scenarios))
        if findings := proof.false_cuts(recursion, policy):
            return findings, np.nan
        bound = proof.bound(recursion, policy) + stages.tie_break * stored.expected_wealth
        return list(proof.false_decisions(recursion, policy, stored)), bound


def todays_values(readings: Mapping[Reading, NodeValues]) -> dict[str, float]:
    return {
        reading.name: float(values[0])
        for reading, (nodes, values) in readings.items()
        if reading.kind == "marginal_value" and 0 in nodes[:1]
    }


def _by_name(
    stages: Stages, followed: Sequence[Solved]
) -> tuple[dict[str, NodeValues], dict[Reading, NodeValues]]:
    """The decisions; the duals and marginal values, in each node's own money; and what the risk
    functional carries."""
    count, rows = stages.fan.scenarios.count, constraint_names(stages.model.parts)
    found: dict[Reading, list[tuple[Ints, Floats]]] = {}

    def note(kind: str, name: str, values: Floats) -> None:
        kept = np.isfinite(values)
        found.setdefault(Reading(kind, name), []).append((nodes[kept], values[kept] + 0.0))

    for step, solved in enumerate(followed):
        stage, answers, nodes = solved.stage, solved.answers, step * count + np.arange(count)
        weights = solved.cash_weights(stages.base)
        weights[weights < stages.base / 2] = np.nan
        for column, (decided, part, name) in enumerate(stage.keys):
            if part is not None and decided == step:
                note("decision", stages.names[part, name], answers.values[:, column])
        for row, (part, name) in enumerate(stage.constraints):
            if part is not None:
                note("dual", rows[part, name], -answers.duals[:, row] / weights)
        for k, name in enumerate(stages.carried_names(step)):
            if stage.keys[stage.outgoing[k]].part is not None:
                note("marginal_value", name, answers.pull[:, k] / weights)
            else:
                note("risk", name, solved.carried[:, k] * stages.scales.unit)
    joined = {reading: NodeValues(*by_node(pieces)) for reading, pieces in found.items()}
    decisions = {each.name: joined.pop(each) for each in found if each.kind == "decision"}
    return decisions, joined


def _at_reach(stages: Stages, followed: Sequence[Solved]) -> str:
    """A variable that the policy takes as far as it may, though the model does not bound it."""
    for solved in followed:
        for column in solved.stage.reached:
            is_open = np.isinf(
                solved.numbers["lower"][:, column] - solved.numbers["upper"][:, column]
            )
            if (np.abs(solved.answers.values[is_open, column]) > 0.99 * stages.scales.reach).any():
                return ".".join(filter(None, solved.stage.keys[column][1:]))
    return ""


def _unfinished(search: Search, options: SolverOptions, spread: float) -> tuple[str, str] | None:
    """Only a gap that is `ENOUGH` makes a policy optimal, whatever ended the search."""
    left = f"about {rough(search.gap)} above its bound, so a better policy may exist"
    if search.ending == "time_limit":
        return "time_limit", f"the time limit of {options.time_limit:g} s ended the search {left}"
    if search.ending == "passes":
        return "gap", f"the search ended after {search.passes} passes {left}"
    is_by_rule = search.ending == "exact" or (search.ending == "gap" and options.gap is None)
    if is_by_rule or search.gap <= max(ENOUGH * spread, 1e-6 * abs(search.bound)):
        return None
    if search.ending == "stalled":
        return "gap", f"the search stalled {left}. With --gap it goes on"
    return "gap", f"--gap ended the search {left}"
