"""What a report says, as plain values. Money is in the run's `unit`, and times are local."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.summaries import RunSummary, Strategy, Summary, Verdict
from hedgetree.services.policies.advice.outcome_sheets import OutcomeSheet
from hedgetree.services.policies.advice.ranking import (
    FrontierPoint,
    Ranking,
    TradeOff,
    rankings,
    trade_offs,
)
from hedgetree.services.report.bundles import Clock
from hedgetree.services.report.courses import Course
from hedgetree.services.report.processes import Branching, Fan


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(RunSummary):
    """With what its charts need. `finals` has each strategy's final wealth on the paths of the
    evaluation, whose probabilities are `chances`."""

    clock: Clock
    finals: Mapping[str, Floats]
    chances: Floats


@dataclass(frozen=True, eq=False)
class Process:
    """A tree, or a hedging rule's scenarios. `source` names the scenarios behind the fans."""

    name: str
    clock: Clock
    source: str | None
    branching: Branching | None
    fans: tuple[Fan, ...]
    components: int
    relative_distance: float | None = None


@dataclass(frozen=True, eq=False)
class Settled(Summary):
    """`rank` is the share of fresh scenarios that ended below the realised wealth, and 90 % of
    them ended from `low` to `high`, which early backtests did not keep. Carried ones have
    neither."""

    expected_wealth: float
    realised_wealth: float
    surprise: float
    rank: float | None
    below_5: bool | None
    lowest_cash: float
    low: float | None
    high: float | None


@dataclass(frozen=True, eq=False)
class BacktestOrigin(Summary):
    origin: str
    expected_price: float
    realised_price: float
    is_quoted: bool
    strategies: Mapping[Strategy, Settled]


@dataclass(frozen=True)
class Backtest:
    """`summary` is by strategy, and `coverage` by component and band, with the rows that
    `run backtest` answers. `independent` plans would fit the same time without overlap. At so
    many origins the floor `min_cash` was `out_of_reach`."""

    number: int
    portfolio: str
    method: str
    hold: bool
    carry: bool
    every: str
    months: int
    risk_in_words: str
    caveat: str
    independent: int
    origins: tuple[BacktestOrigin, ...]
    summary: Mapping[Strategy, Mapping[str, float]]
    coverage: Mapping[str, Mapping[float, Mapping[str, float]]]
    sources: tuple[str, ...]
    notes: tuple[str, ...]
    min_cash: float | None = None
    out_of_reach: int = 0


@dataclass(frozen=True, eq=False)
class Source(Summary):
    """A stored version."""

    kind: str
    name: str
    version: int
    digest: str
    created_by: str
    created_at: str
    note: str | None
    files: Sequence[Mapping[str, Any]]

    @property
    def reference(self) -> str:
        return f"{self.name}@{self.version}"


@dataclass(frozen=True)
class HedgeEvent:
    hedge: int
    run: int
    status: str
    actor: str
    at: str
    reason: str


@dataclass(frozen=True, eq=False)
class Outcome(Summary):
    """A stress test or a review."""

    number: int
    sheet: OutcomeSheet
    note: str | None
    created_by: str
    created_at: str


@dataclass(frozen=True)
class Outcomes:
    shown: Sequence[Outcome]
    count: int


@dataclass(frozen=True, eq=False)
class OpenMonth(Summary):
    """`approved` is the part of `held` that is not booked yet."""

    month: str
    profile: str
    need: float
    held: float
    approved: float


@dataclass(frozen=True)
class Exposure:
    """A book beside a run's need. `value` is that of the run's holdings at its own prices."""

    book: str
    months: tuple[OpenMonth, ...]
    value: Mapping[str, float] | None

    @classmethod
    def of(cls, found: Mapping[str, Any], value: Mapping[str, float] | None = None) -> "Exposure":
        """From what `hedge exposure` answers."""
        return cls(found["book"], tuple(map(OpenMonth.of, found["months"])), value)


@dataclass(frozen=True, eq=False)
class Report:
    """`courses` holds the runs that are drawn, by number. Stamps such as `made_at` are ISO, UTC."""

    runs: tuple[Run, ...]
    made_at: str
    audit_seq: int
    audit_head: str
    verdicts: Sequence[Verdict] = ()
    courses: Mapping[int, Course] = field(default_factory=dict)
    processes: tuple[Process, ...] = ()
    frontiers: Sequence[Sequence[FrontierPoint]] = ()
    swept: Sequence[RunSummary] = ()
    backtests: tuple[Backtest, ...] = ()
    sources: tuple[Source, ...] = ()
    hedge_events: tuple[HedgeEvent, ...] = ()
    exposures: Mapping[int, Exposure] = field(default_factory=dict)
    outcomes: Mapping[str, Outcomes] = field(default_factory=dict)
    pruned: Sequence[int] = ()
    """The runs that cannot be drawn, since they or their scenarios are pruned."""

    @property
    def rankings(self) -> list[Ranking[Run]]:
        return rankings(self.runs)

    @property
    def trade_offs(self) -> list[TradeOff]:
        """With the runs that were swept beside these."""
        own = {run.number: run for run in self.runs}
        found = trade_offs([*self.runs, *(run for run in self.swept if run.number not in own)])
        return [t for t in found if any(run.number in own for curve in t.curves for run in curve)]
