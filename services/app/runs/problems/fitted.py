"""What the runs share whose policy is fitted to many paths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection

from hedgetree.services.app.runs.problems.base import Challenge, Loaded, Problem
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import Departure, Verified, decision_name
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.problem import AGREEMENT
from hedgetree.services.policies.rule import fitting
from hedgetree.services.policies.rule.fitting import RuleSolution
from hedgetree.services.policies.rule.search import HURDLES, UNSTATED_HURDLES
from hedgetree.services.policies.rule.shares import Designer
from hedgetree.services.scenarios.sampling import Sample
from hedgetree.services.simulation.policy import FittedPolicy
from hedgetree.services.store import solutions
from hedgetree.services.store.plans import FITTED, load_fitted
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.records import Record, load_arrays
from hedgetree.services.store.runs import RunInputs, StoredRun

_WEALTH = """
SELECT scenario, probability, wealth AS "final wealth [EUR]", lowest_cash AS "lowest cash [EUR]"
FROM run_wealth WHERE run = :run ORDER BY wealth"""


class FittedProblem(Problem[RuleSolution[Any]]):
    """Its policy is stored as arrays."""

    portfolio: Portfolio

    def __init__(
        self, connection: Connection, inputs: RunInputs, loaded: Loaded, paths: Sample | ScenarioSet
    ) -> None:
        super().__init__(connection, inputs, loaded)
        self.paths, self.scenarios = paths, paths.scenarios if isinstance(paths, Sample) else paths
        self.times, self.portfolio = self.scenarios.times, planned_portfolio(connection, inputs)

    @property
    def design(self) -> Designer | None:
        return None

    def check(self, spec: RunSpec) -> None:
        risk, every_mark = RiskSpec.of(spec), self.design is not None
        fitting.check_rule_inputs(self.paths, self.portfolio, risk, self.held, every_mark)

    def solve(self, spec: RunSpec, like: RuleSolution[Any] | None = None) -> RuleSolution[Any]:
        """With the search's settings of today, or else with those of a stored policy."""
        return fitting.solve_rule(
            self.paths,
            self.portfolio,
            RiskSpec.of(spec),
            self.design,
            held=self.held,
            options=SolverOptions.of(spec),
            hurdles=like.hurdles if like else HURDLES,
        )

    def verify(self, connection: Connection, run: StoredRun) -> Verified[RuleSolution[Any]]:
        arrays = load_arrays(connection, result := run.solved("replayed"))
        found = fitting.replay_rule(
            self.paths,
            self.portfolio,
            RiskSpec.of(run.inputs.spec),
            FITTED[run.inputs.approach].from_arrays(arrays),
            self.held,
            solutions.load_orders(connection, run.number),
            list(arrays.get("evidence", UNSTATED_HURDLES)),
            self.design,
        )
        return replace(found, departures=[*self.misstated(connection, result, found.result)])

    def misstated(
        self, connection: Connection, record: int, result: RuleSolution[Any]
    ) -> Iterator[Departure]:
        """Where the bulk rows of a `record` do not follow from its policy."""
        if result.lowest is None:
            return
        stated, found = solutions.load_scenario_wealth(connection, record), result.wealth[:, -1]
        if stated.shape[1] != len(found):
            yield Departure("the count of scenarios with a wealth", stated.shape[1], len(found))
            return
        room = AGREEMENT * max(1.0, np.abs(found).max())
        names = ("final wealth", "lowest cash")
        for name, said, derived in zip(names, stated, (found, result.lowest), strict=True):
            if abs(said - derived)[path := int(abs(said - derived).argmax())] > room:
                label = self.scenarios.labels[path]
                yield Departure(f"the {name} of scenario {label}", said[path], derived[path])

    def challenge(
        self, spec: RunSpec, stored: Verified[RuleSolution[Any]], room: float
    ) -> Challenge:
        """A number may leave the objective alone and still act on fresh paths, so each must be
        found again. The search is regularised, and has one answer."""
        own = self.solve(spec, stored.result)
        found = self.differences(stored.result, own)
        return Challenge(own.objective, [each.told("solving again gives") for each in found])

    def differences(self, stored: RuleSolution[Any], own: RuleSolution[Any]) -> Sequence[Departure]:
        return solutions.departures(self.rows(stored, {}), self.rows(own, {}))

    def final_wealth(self, result: RuleSolution[Any]) -> tuple[Floats, Floats]:
        return result.wealth[:, -1], self.scenarios.probabilities

    def expected_prices(self, component: str) -> Floats:
        if isinstance(self.paths, Sample):
            return self.paths.model.expected_prices(self.paths.end, component)
        return np.asarray(self.paths.probabilities @ self.paths.component(component))

    def rows(self, result: RuleSolution[Any], quotes: Quotes) -> solutions.Rows:
        first = {decision_name("volume", name): mw for name, mw in result.rule.volumes.items()}
        return solutions.todays_rows(result, first, self.portfolio, quotes)

    def write_decisions(self, record: Record, result: RuleSolution[Any]) -> None:
        record.add_arrays(result.rule.to_arrays() | {"evidence": np.array(result.hurdles)})
        if result.lowest is not None:
            solutions.write_scenarios(record, result.wealth[:, -1], result.lowest)

    @classmethod
    def policy(cls, connection: Connection, run: StoredRun, loaded: Loaded) -> FittedPolicy:
        return load_fitted(connection, run, "evaluated")

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        return {"scenarios": sheet(connection, _WEALTH, run)}
