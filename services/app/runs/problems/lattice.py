"""An own model's policy on a lattice of its scenarios (SDDP)."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property

import numpy as np
from sqlalchemy import Connection, select

from hedgetree.models.records import record
from hedgetree.services.app.runs.problems.base import Challenge, Loaded, Problem
from hedgetree.services.app.runs.problems.tree import OwnModel
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import Departure, Solution, Verified
from hedgetree.services.optimization.lattice.policy import follow
from hedgetree.services.optimization.lattice.problem import (
    BY_TREE,
    LatticeProblem,
    LatticeSolution,
    rooted,
    todays_values,
)
from hedgetree.services.optimization.lattice.stages import Stages
from hedgetree.services.optimization.lattice.states import Lattice
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own import readings
from hedgetree.services.optimization.own.placing import Fan
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.policies.own.evaluation import Act
from hedgetree.services.store import lattices
from hedgetree.services.store.records import Record
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.scenarios import load_scenarios


def _scenarios(connection: Connection, inputs: RunInputs, loaded: Loaded) -> ScenarioSet:
    """Under a key of their own: a rule keeps the same record as a sample."""
    if (key := -inputs.process.record_id) not in loaded:
        loaded[key] = load_scenarios(connection, inputs.process.record_id)
    scenarios: ScenarioSet = loaded[key]
    return scenarios


class ModelOnLattice(OwnModel):
    """What the policy does on each scenario is kept as a plan on their `Fan`."""

    name = "a policy on a lattice"
    tree: Fan

    @classmethod
    def nodes(cls, connection: Connection, inputs: RunInputs, loaded: Loaded) -> Fan:
        return Fan.of(rooted(_scenarios(connection, inputs, loaded)))

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        super().__init__(connection, inputs, loaded)
        first = _scenarios(connection, inputs, loaded).values[:, 0]
        self.differ_at_first = bool((first != first[0]).any())

    @cached_property
    def lattice(self) -> LatticeProblem:
        return LatticeProblem(self.model, self.tree, self.differ_at_first)

    @cached_property
    def program(self) -> OwnProblem:
        return self.lattice.whole

    def check(self, spec: RunSpec) -> None:
        if spec.risk_limit is not None:
            raise InputError(f"a lattice takes no --risk-limit: use --weight, or {BY_TREE}")
        if spec.solver.lower() != "highs":
            raise InputError(f"a lattice takes no other --solver: leave it out, or {BY_TREE}")
        self.lattice.check(RiskSpec.of(spec), spec.states)

    def solve(self, spec: RunSpec) -> Solution:
        return self.lattice.solve(RiskSpec.of(spec), spec.states, SolverOptions.of(spec))

    def write_decisions(self, record: Record, result: Solution) -> None:
        assert isinstance(result, LatticeSolution)
        super().write_decisions(record, result)
        lattices.write_policy(record, result)

    def verify(self, connection: Connection, run: StoredRun) -> Verified[Solution]:
        found, sealed = super().verify(connection, run), run.solved("replayed")
        stated = connection.scalar(select(record.c.facts).filter_by(record_id=sealed)) or {}
        stored = lattices.load_policy(connection, sealed)
        own = {each.name: getattr(found.result, each.name) for each in fields(Solution)}
        own |= {"facts": stated, **stored._asdict()}
        result = LatticeSolution(**own)
        lattice = Lattice.of(stored.policy.states, self.tree.scenarios)
        states, today = self.lattice.states_by_node(lattice), todays_values(result.readings)
        said = stated["lattice"]["marginal_values"]
        wrong = [
            *self._misstated(stored.lattice, lattice),
            *readings.departures(result.readings, states, self.program.lineage, "state"),
            *(
                Departure(f"today's marginal value of {name}", said.get(name), today.get(name))
                for name in said | today
            ),
        ]
        wrong = [each for each in wrong if each.exceeds(1e-9)][:5]
        return replace(found, result=result, departures=[*found.departures, *wrong])

    def _misstated(self, stated: Lattice, found: Lattice) -> Iterator[Departure]:
        """A state's centre is the mean of the scenarios that are nearest to it."""
        scenarios = self.tree.scenarios
        for step, states in enumerate(found.states):
            means = found.means(step, states.values(scenarios, step), scenarios.probabilities)
            pairs = {"centre": (states.centres, means)}
            pairs["probability"] = stated.probabilities[step], found.probabilities[step]
            if step < len(found.transitions):
                pairs["transition"] = stated.transitions[step], found.transitions[step]
            for name, (said, own) in pairs.items():
                if said.shape != own.shape:
                    yield Departure(f"the count of {name}s at step {step}", said.size, own.size)
                elif said.size:
                    at = np.unravel_index(np.abs(said - own).argmax(), said.shape)
                    where = f"the {name} of state {at[0]} at step {step}"
                    yield Departure(where, float(said[at]), float(own[at]))

    def challenge(self, spec: RunSpec, stored: Verified[Solution], room: float) -> Challenge:
        """Another search would find other cuts, so the stored ones are proven instead."""
        result = stored.result
        assert isinstance(result, LatticeSolution)
        if not stored.feasible:
            return Challenge(result.objective)
        findings, bound = self.lattice.disproved(RiskSpec.of(spec), result)
        claim = Departure("the bound", result.facts["bound"], bound)
        if not findings and claim.exceeds(1e-6):
            findings.append(claim.told("the cuts give"))
        return Challenge(result.objective, [*findings, *self.unsupported(stored)])

    def acting(self, connection: Connection, run: StoredRun) -> Act:
        policy = lattices.load_policy(connection, run.solved("evaluated")).policy
        risk = RiskSpec.of(run.inputs.spec)
        return lambda model, fan: follow(Stages(model, fan, risk, policy.scales), policy)

    export = Problem.export
    value = Problem.value
