"""A hedging rule (an affine decision rule), fitted to all the paths of a sample, one that
watches its cash, and the volume hedge."""

from dataclasses import replace

import polars as pl
from sqlalchemy import Connection

from hedgetree.models.runs import run_full_hedge, run_rule, run_share
from hedgetree.services.app.runs.problems.base import Loaded
from hedgetree.services.app.runs.problems.fitted import FittedProblem
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.policies.rule.fitting import RuleSolution, solve_volume_hedge
from hedgetree.services.policies.rule.shares import Designer
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.watching import CashRule, WatchingCash
from hedgetree.services.store import solutions
from hedgetree.services.store.plans import load_paths
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.samples import load_sample

_RULE = """
SELECT month, profile, reset_at, intercept AS "intercept [MW]", slope AS "slope [MW per EUR/MWh]",
       reference_price AS "reference price [EUR/MWh]",
       lowest AS "lowest [MW]", highest AS "highest [MW]", {more}
       gas_weight AS "gas in the spread [MWh/MWh]", co2_weight AS "co2 in the spread [t/MWh]"
FROM {view} WHERE run = :run ORDER BY month, profile, reset_at"""
_SHARES = """
SELECT time, gain AS "gain of the full hedge [EUR]", share
FROM run_shares WHERE run = :run ORDER BY time, gain"""


class _OnSample(FittedProblem):
    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        if (key := inputs.process.record_id) not in loaded:
            loaded[key] = load_sample(connection, inputs.process)
        super().__init__(connection, inputs, loaded, loaded[key])


class RuleProblem(_OnSample):
    name = "a hedging rule"

    def rows(self, result: RuleSolution[Rule], quotes: Quotes) -> solutions.Rows:
        return super().rows(result, quotes) | {run_rule: _rows(result.rule)}

    @classmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        run.solved("exported")
        return _rule_sheet(connection, run, "run_rules")

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        return {"positions": cls.table(connection, run)}


class VolumeHedge(RuleProblem):
    """It is stored as a rule that follows no price, and needs no model."""

    name = "the volume hedge"

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        FittedProblem.__init__(
            self, connection, inputs, loaded, load_paths(connection, inputs.process)
        )
        if (futures := self.portfolio.futures) is None:
            raise InputError("the volume hedge trades futures: add [futures] to the portfolio")
        self._is_ratio_ignored = futures.hedge_ratio is not None
        free = futures.model_copy(update={"hedge_ratio": None})
        self.portfolio = self.portfolio.model_copy(update={"futures": free})

    def solve(self, spec: RunSpec, like: RuleSolution[Rule] | None = None) -> RuleSolution[Rule]:
        found = solve_volume_hedge(self.paths, self.portfolio, RiskSpec.of(spec), self.held)
        ignored = "futures.hedge_ratio does not bind the volume hedge: futures.corridors would"
        return replace(found, cautions=(ignored,) if self._is_ratio_ignored else ())


class CashRuleProblem(_OnSample):
    name = "a rule that watches cash"

    @property
    def design(self) -> Designer:
        return WatchingCash

    def rows(self, result: RuleSolution[CashRule], quotes: Quotes) -> solutions.Rows:
        rule, (dates, levels, shares) = result.rule, result.rule.table
        full: list[solutions.Row] = [
            {**row, "at_least": least}
            for row, least in zip(_rows(rule.hedge), rule.least.tolist(), strict=True)
        ]
        table: list[solutions.Row] = [
            {"time": iso(rule.times[step]), "gain": gain, "share": share}
            for step, own in zip(dates, shares.tolist(), strict=True)
            for gain, share in zip(levels.tolist(), own, strict=True)
        ]
        return super().rows(result, quotes) | {run_full_hedge: full, run_share: table}

    @classmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        run.solved("exported")
        return sheet(connection, _SHARES, run)

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        full = _rule_sheet(connection, run, "run_full_hedges", 'at_least AS "at least [MW]",')
        own = {"shares": cls.table(connection, run), "full hedge": full}
        return own | super().sheets(connection, run)


def _rows(rule: Rule) -> list[solutions.Row]:
    spread = dict(zip(("gas_weight", "co2_weight"), rule.spread, strict=True))
    return [
        row._asdict() | row.product.row() | {"reset_at": iso(row.time)} | spread
        for row in rule.rows()
    ]


def _rule_sheet(connection: Connection, run: StoredRun, view: str, more: str = "") -> pl.DataFrame:
    """A rule that follows a spread names the fuel in it, and its reference is the spread."""
    frame = sheet(connection, _RULE.format(view=view, more=more), run)
    if any(frame[:, -2]):
        return frame.rename(lambda h: "reference spread [EUR/MWh]" if "reference" in h else h)
    return frame[:, :-2]
