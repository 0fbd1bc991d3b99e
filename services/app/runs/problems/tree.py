"""The paper's program, with decisions at every node: a portfolio or an own model on a tree."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl
from sqlalchemy import Connection

from hedgetree.services.app.runs.problems.base import Challenge, Loaded, Problem
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Departure, Solution, Verified, volumes_in
from hedgetree.services.domain.words import number
from hedgetree.services.files.export import tree_frame
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.exchange.export import write_mps, write_smps
from hedgetree.services.optimization.lattice.policy import Solved
from hedgetree.services.optimization.lattice.stages import Scales, Stages
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own import readings
from hedgetree.services.optimization.own.placing import Fan, placed
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.optimization.own.readings import spread
from hedgetree.services.optimization.problem import AGREEMENT
from hedgetree.services.optimization.value import Value, model_value
from hedgetree.services.policies.own.evaluation import Act
from hedgetree.services.policies.own.following import follow_tree
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.policies.tree.value import portfolio_value
from hedgetree.services.store import solutions
from hedgetree.services.store.models import load_compiled
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.records import Record
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.trees import load_tree

ROUNDING = 2
"""How many times what our own rounding to lots loses, stored orders may lose."""

POSITIONS = """
SELECT month, profile, time, sum(probability * position) AS "expected position [MW]",
       min(position) AS "lowest [MW]", max(position) AS "highest [MW]",
       sum(probability * price) AS "expected price [EUR/MWh]"
FROM run_futures WHERE run = :run GROUP BY month, profile, time ORDER BY month, profile, time"""
_WEALTH = """
SELECT step, time, sum(probability * wealth) AS "expected wealth [EUR]",
       min(wealth) AS "lowest [EUR]", max(wealth) AS "highest [EUR]"
FROM run_nodes WHERE run = :run GROUP BY step, time ORDER BY step"""


def loaded_tree(connection: Connection, inputs: RunInputs, loaded: Loaded) -> ScenarioTree:
    if (key := inputs.process.record_id) not in loaded:
        loaded[key] = load_tree(connection, key)
    tree: ScenarioTree = loaded[key]
    return tree


class _OnTree(Problem[Solution]):
    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        super().__init__(connection, inputs, loaded)
        self.tree = self.nodes(connection, inputs, loaded)
        self.times, self.size = self.tree.times, self.tree.size

    @classmethod
    def nodes(cls, connection: Connection, inputs: RunInputs, loaded: Loaded) -> ScenarioTree:
        return loaded_tree(connection, inputs, loaded)

    @cached_property
    def program(self) -> PortfolioProblem | OwnProblem:
        raise NotImplementedError

    def check(self, spec: RunSpec) -> None:
        self.program.check(RiskSpec.of(spec))

    def solve(self, spec: RunSpec) -> Solution:
        return self.program.solve(RiskSpec.of(spec), SolverOptions.of(spec))

    def verify(self, connection: Connection, run: StoredRun) -> Verified[Solution]:
        stored = solutions.load_solution(connection, run.solved("replayed"), self.tree)
        found, wrong = self.program.replay(RiskSpec.of(run.inputs.spec), stored), []
        for name in ("cash", "wealth"):
            said, derived = getattr(stored, name), getattr(found, name)
            node = int(np.abs(said - derived).argmax())
            if abs(said[node] - derived[node]) > AGREEMENT * max(1.0, np.abs(derived).max()):
                wrong.append(
                    Departure(
                        f"the {name} at {self.tree.describe(node)}", said[node], derived[node]
                    )
                )
        figures = ("objective", "expected_wealth", "risk", "lowest_cash", "wealth")
        result = replace(stored, **{name: getattr(found, name) for name in figures})
        return Verified(result, found.max_violation, found.worst, wrong)

    def final_wealth(self, result: Solution) -> tuple[Floats, Floats]:
        return result.wealth[self.tree.leaves], self.tree.probability[self.tree.leaves]

    def expected_prices(self, component: str) -> Floats:
        weighted = self.tree.probability * self.tree.component(component)
        return np.bincount(self.tree.step, weighted).astype(np.float64)

    def rows(self, result: Solution, quotes: Quotes) -> solutions.Rows:
        others = solutions.variables(result, self.portfolio)
        first = {n: float(v.values[0]) if 0 in v.nodes[:1] else None for n, v in others.items()}
        return solutions.todays_rows(result, first, self.portfolio, quotes)

    def write_decisions(self, record: Record, result: Solution) -> None:
        solutions.write_nodes(record, result, self.tree.numbers, self.portfolio)

    @classmethod
    def policy(cls, connection: Connection, run: StoredRun, loaded: Loaded) -> TreePolicy:
        result, tree = run.solved("evaluated"), cls.nodes(connection, run.inputs, loaded)
        futures = solutions.load_futures(connection, result, tree)
        return TreePolicy(tree, futures, volumes_in(solutions.load_first(connection, result)))

    @classmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        """A name that is taken gets a `_`: `cash` and `wealth` are always the run's own."""
        result, tree = run.solved("exported"), cls.nodes(connection, run.inputs, {})
        solution, frame = solutions.load_solution(connection, result, tree), tree_frame(tree)
        columns = [(name, spread(each, tree.size)) for name, each in solution.decisions.items()]
        if solution.heat_marginal_cost is not None:
            columns.append(("heat_marginal_cost", solution.heat_marginal_cost))
        own: list[tuple[str, Any]] = [("cash", solution.cash), ("wealth", solution.wealth)]
        if tree.times is not None:
            own.append(("step", tree.step))
        if isinstance(tree, Fan):
            own.append(("scenario", np.tile(tree.scenarios.labels, tree.steps)))
        more = [(r.heading, spread(each, tree.size)) for r, each in solution.readings.items()]
        taken, kept = {*frame.columns, *dict(own)}, {name for name, _ in own}
        frame = frame.rename({name: f"{name}_" for name in frame.columns if name in kept})
        taken |= set(frame.columns)

        def free(name: str) -> str:
            while name in taken:
                name += "_"
            taken.add(name)
            return name

        named = [*((free(n), v) for n, v in columns), *own, *((free(n), v) for n, v in more)]
        return frame.with_columns(pl.Series(n, values, nan_to_null=True) for n, values in named)

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        positions, wealth = (sheet(connection, query, run) for query in (POSITIONS, _WEALTH))
        return {"positions": positions, "wealth": wealth}

    def export(self, connection: Connection, run: StoredRun, path: Path) -> list[Path]:
        risk = RiskSpec.of(run.inputs.spec)
        if path.suffix.lower() == ".smps":
            return write_smps(cast(OwnProblem, self.program), risk, path.with_suffix(""))
        write_mps(self.program.program(risk), path)
        return [path]


class PortfolioOnTree(_OnTree):
    portfolio: Portfolio

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        super().__init__(connection, inputs, loaded)
        self.portfolio = planned_portfolio(connection, inputs)

    @cached_property
    def program(self) -> PortfolioProblem:
        return PortfolioProblem(self.tree, self.portfolio, self.held)

    def verify(self, connection: Connection, run: StoredRun) -> Verified[Solution]:
        found = super().verify(connection, run)
        if not np.isfinite(found.violation):
            return found
        stated = solutions.load_orders(connection, run.number)
        return replace(found, result=self.program.with_orders(found.result, stated))

    def challenge(self, spec: RunSpec, stored: Verified[Solution], room: float) -> Challenge:
        """With lots, the later decisions must be the best after the stored orders, and those may
        not lose clearly more than our own rounding of the relaxation does."""
        own = self.solve(spec)
        if own.unrounded is None or not stored.feasible or own.trades == stored.result.trades:
            return Challenge(own.objective)
        best = self.program.solve(RiskSpec.of(spec), SolverOptions.of(spec), like=stored.result)
        lost, rounding = (each.objective - own.unrounded for each in (best, own))
        if lost <= ROUNDING * max(rounding, 0.0) + room:
            return Challenge(best.objective)
        finding = (
            f"today's orders lose {number(lost)} of the objective beside trading freely, but "
            f"rounding that plan to lots loses only {number(rounding)}"
        )
        return Challenge(own.objective, [finding])

    def export(self, connection: Connection, run: StoredRun, path: Path) -> list[Path]:
        if self.program.has_lots:
            self.program.fix_today(solutions.load_trades(connection, run.solved("exported")))
        return super().export(connection, run, path)

    def value(self, run: StoredRun) -> Value:
        return portfolio_value(self.program)


class OwnModel(_OnTree):
    """`model` is as it was stored: a portable one is yet to be placed."""

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        super().__init__(connection, inputs, loaded)
        assert inputs.model is not None
        key = inputs.model.record_id
        self.model: CompiledModel = loaded.get(key) or load_compiled(connection, key)

    @cached_property
    def program(self) -> OwnProblem:
        return OwnProblem(self.tree, placed(self.model, self.tree))

    def verify(self, connection: Connection, run: StoredRun) -> Verified[Solution]:
        found, program = super().verify(connection, run), self.program
        if not np.isfinite(found.violation):
            return found
        values = program.assembly.values(found.result.decisions)
        own = readings.expressions(program.model, program.lineage, values)
        wrong = readings.departures(found.result.readings, own, program.lineage, "expression")
        return replace(found, departures=[*found.departures, *wrong])

    def unsupported(self, stored: Verified[Solution]) -> list[str]:
        """What is wrong with the stored duals."""
        assembly, result = self.program.assembly, stored.result
        values = assembly.values(result.decisions)
        return list(readings.unsupported(assembly, self.program.lineage, values, result.readings))

    @abstractmethod
    def acting(self, connection: Connection, run: StoredRun) -> Act:
        """How the stored run acts on any paths."""


class ModelOnTree(OwnModel):
    def challenge(self, spec: RunSpec, stored: Verified[Solution], room: float) -> Challenge:
        return Challenge(self.solve(spec).objective, self.unsupported(stored))

    def acting(self, connection: Connection, run: StoredRun) -> Act:
        decisions = solutions.load_solution(
            connection, run.solved("evaluated"), self.tree
        ).decisions
        options = SolverOptions(time_limit=run.inputs.spec.time_limit, gap=run.inputs.spec.gap)

        def act(model: CompiledModel, fan: Fan) -> Iterator[tuple[Ints, Solved]]:
            stages = Stages(model, fan, RiskSpec(measure="neutral"), Scales.of(model, fan.steps))
            return follow_tree(stages, self.tree, decisions, options)

        return act

    def value(self, run: StoredRun) -> Value:
        if run.status != "optimal":
            raise InputError(
                f"run {run.number} is not proven optimal, but EVPI and VSS are differences of "
                "optima: solve it again without --gap and --time-limit"
            )
        return model_value(self.program.model, self.tree)
