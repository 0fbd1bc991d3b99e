"""A hedging rule (an affine decision rule), fitted to all the paths of a sample."""

import numpy as np
import polars as pl
from sqlalchemy import Connection

from hedgetree.models.runs import run_rule
from hedgetree.services.app.runs.problems.base import Challenge, Loaded, Problem
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.solution import Verified, decision_name
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.policies.rule import fitting
from hedgetree.services.policies.rule.fitting import RuleSolution
from hedgetree.services.policies.rule.search import EVIDENCE, UNSTATED_EVIDENCE
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.scenarios.sampling import Sample
from hedgetree.services.store import solutions
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.records import Record, load_arrays
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.samples import load_sample

_RULE = """
SELECT month, profile, reset_at, intercept AS "intercept [MW]", slope AS "slope [MW per EUR/MWh]",
       reference_price AS "reference price [EUR/MWh]",
       lowest AS "lowest [MW]", highest AS "highest [MW]",
       gas_weight AS "gas in the spread [MWh/MWh]", co2_weight AS "co2 in the spread [t/MWh]"
FROM run_rules WHERE run = :run ORDER BY month, profile, reset_at"""


class RuleProblem(Problem[RuleSolution]):
    name = "a hedging rule"
    portfolio: Portfolio

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        super().__init__(connection, inputs, loaded)
        if (key := inputs.process.record_id) not in loaded:
            loaded[key] = load_sample(connection, inputs.process)
        self.sample: Sample = loaded[key]
        self.times = self.sample.scenarios.times
        self.portfolio = planned_portfolio(connection, inputs)

    def check(self, spec: RunSpec) -> None:
        fitting.check_rule_inputs(self.sample, self.portfolio, RiskSpec.of(spec), self.held)

    def solve(self, spec: RunSpec, like: RuleSolution | None = None) -> RuleSolution:
        """With the search's settings of today, or else with those of a stored rule."""
        return fitting.solve_rule(
            self.sample,
            self.portfolio,
            RiskSpec.of(spec),
            held=self.held,
            options=SolverOptions.of(spec),
            evidence=like.evidence if like else EVIDENCE,
        )

    def verify(self, connection: Connection, run: StoredRun) -> Verified[RuleSolution]:
        arrays = load_arrays(connection, run.solved("replayed"))
        return fitting.replay_rule(
            self.sample,
            self.portfolio,
            RiskSpec.of(run.inputs.spec),
            Rule.from_arrays(arrays),
            self.held,
            solutions.load_orders(connection, run.number),
            list(arrays.get("evidence", UNSTATED_EVIDENCE)),
        )

    def challenge(self, spec: RunSpec, stored: Verified[RuleSolution], room: float) -> Challenge:
        """A number may leave the objective alone and still act on fresh paths, so each must be
        found again. The search is regularised, and has one answer."""
        own = self.solve(spec, stored.result)
        found = solutions.departures(self.rows(stored.result, {}), self.rows(own, {}))
        return Challenge(own.objective, [each.told("solving again gives") for each in found])

    def final_wealth(self, result: RuleSolution) -> tuple[Floats, Floats]:
        return result.wealth[:, -1], self.sample.scenarios.probabilities

    def expected_prices(self, component: str) -> Floats:
        return self.sample.model.expected_prices(self.sample.end, component)

    def rows(self, result: RuleSolution, quotes: Quotes) -> solutions.Rows:
        rule = result.rule
        first = {decision_name("volume", name): mw for name, mw in rule.volumes.items()}
        spread = dict(zip(("gas_weight", "co2_weight"), rule.spread, strict=True))
        numbers: list[solutions.Row] = [
            row._asdict() | row.product.row() | {"reset_at": iso(row.time)} | spread
            for row in rule.rows()
        ]
        return solutions.todays_rows(result, first, self.portfolio, quotes) | {run_rule: numbers}

    def write_decisions(self, record: Record, result: RuleSolution) -> None:
        record.add_arrays(result.rule.to_arrays() | {"evidence": np.array(result.evidence)})

    @classmethod
    def policy(cls, connection: Connection, run: StoredRun, loaded: Loaded) -> Rule:
        return Rule.from_arrays(load_arrays(connection, run.solved("evaluated")))

    @classmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        """A rule that follows a spread names the fuel in it, and its reference is the spread."""
        run.solved("exported")
        frame = sheet(connection, _RULE, run)
        if any(frame[:, -2]):
            return frame.rename(lambda h: "reference spread [EUR/MWh]" if "reference" in h else h)
        return frame[:, :-2]

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        return {"positions": cls.table(connection, run)}
