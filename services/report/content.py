"""What a report says, as plain values. Money is in the run's `unit`, and times are local."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions, Product, Trade
from hedgetree.services.report.bundles import Clock
from hedgetree.services.report.courses import Course
from hedgetree.services.report.processes import Branching, Fan

Interval = tuple[float, float]
Strategy = Literal["plan", "volume", "unhedged"]
STRATEGIES: tuple[Strategy, ...] = ("plan", "volume", "unhedged")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One strategy on an evaluation's scenarios. The interval is at 95 % confidence."""

    expected_wealth: float
    shortfall: float
    shortfall_interval: Interval
    lowest_cash: float
    largest_margin_call: float
    final_wealth: Floats

    @property
    def worst_tail(self) -> float:
        return self.expected_wealth - self.shortfall


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`ratio` is the plan's shortfall over the volume hedge's, where that has one.

    `assets` and `uncovered` are as `run evaluate` answers them.
    """

    number: int
    scenarios: str
    probabilities: Floats
    seed: int | None
    is_fresh: bool
    is_whole_plan: bool
    outcomes: Mapping[Strategy, Outcome]
    ratio: float | None
    ratio_interval: Interval | None
    unmet_heat: float
    volume_is_better: bool = False
    assets: Sequence[Mapping[str, Any]] = ()
    uncovered: Mapping[str, Any] | None = None

    @property
    def count(self) -> int:
        return len(self.probabilities)

    @property
    def plan(self) -> Outcome:
        return self.outcomes["plan"]


@dataclass(frozen=True, eq=False)
class Result:
    """A solved run's first decisions, and its figures on the scenarios that it was optimised on."""

    expected_wealth: float
    risk: float
    shortfall: float
    trades: tuple[Trade, ...]
    decisions: Mapping[str, float]
    orders: Sequence[Mapping[str, Any]] = ()
    cautions: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Run:
    """`process` names the tree or the scenarios, and `subject` the portfolio or the model.

    `ignores_book` says that the hedge book now holds other positions than the run started from.
    """

    number: int
    kind: Literal["tree", "rule", "model"]
    status: str
    process: str
    subject: str
    clock: Clock
    measure: str
    risk_in_words: str
    tail: float
    weight: float
    created_by: str
    created_at: str
    software: Mapping[str, str]
    risk_limit: float | None = None
    note: str | None = None
    message: str | None = None
    is_pruned: bool = False
    is_too_kind: bool = False
    ignores_book: bool = False
    initial_cash: float | None = None
    has_futures: bool = False
    corridor: Interval | None = None
    held: Positions = field(default_factory=dict)
    delivery: Sequence[str] | None = None
    has_fixed_fuel: bool = False
    result: Result | None = None
    evaluation: Evaluation | None = None

    @property
    def unit(self) -> str:
        return "model units" if self.kind == "model" else "EUR"


@dataclass(frozen=True, eq=False)
class Ranking:
    """Runs that were evaluated alike, best first."""

    runs: tuple[Run, ...]

    def lead_over(self, strategy: Strategy) -> float:
        """How much more the best run keeps in the worst tail; 0 within a euro."""
        evaluation = self.runs[0].evaluation
        assert evaluation is not None
        lead = evaluation.plan.worst_tail - evaluation.outcomes[strategy].worst_tail
        return lead if abs(lead) >= 1 else 0.0

    @property
    def volume_is_better(self) -> bool:
        evaluation = self.runs[0].evaluation
        return bool(evaluation and evaluation.volume_is_better)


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


@dataclass(frozen=True)
class FrontierPoint:
    """`own` and `evaluated` are (risk, expected wealth)."""

    run: int
    weight: float
    is_efficient: bool
    own: Interval
    evaluated: Interval | None


@dataclass(frozen=True)
class Frontier:
    process: str
    portfolio: str
    risk_in_words: str
    points: tuple[FrontierPoint, ...]


@dataclass(frozen=True)
class Settled:
    """`rank` is the share of fresh scenarios that ended below the realised wealth, and 90 % of
    them ended within the `band`, which early backtests did not keep."""

    expected_wealth: float
    realised_wealth: float
    surprise: float
    rank: float
    below_5: bool
    lowest_cash: float
    band: Interval | None


@dataclass(frozen=True)
class BacktestOrigin:
    origin: str
    expected_price: float
    realised_price: float
    is_quoted: bool
    strategies: Mapping[Strategy, Settled]


@dataclass(frozen=True)
class Backtest:
    """`summary` is by strategy, and `coverage` by component and band, with the rows that
    `run backtest` answers. `independent` plans would fit the same time without overlap."""

    number: int
    portfolio: str
    method: str
    hold: bool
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


@dataclass(frozen=True)
class Source:
    """A stored version. `files` are (name, SHA-256) pairs."""

    kind: str
    reference: str
    digest: str
    created_by: str
    created_at: str
    note: str | None
    files: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class HedgeEvent:
    hedge: int
    run: int
    status: str
    actor: str
    at: str
    reason: str


@dataclass(frozen=True)
class OpenMonth:
    """`approved` is the part of `held` that is not booked yet."""

    product: Product
    need: float
    held: float
    approved: float


@dataclass(frozen=True)
class Exposure:
    """A book beside a run's need. `value` is that of the run's holdings at its own prices."""

    book: str
    months: tuple[OpenMonth, ...]
    value: Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Report:
    """`courses` holds the runs that are drawn, by number. Stamps such as `made_at` are ISO, UTC."""

    runs: tuple[Run, ...]
    made_at: str
    audit_seq: int
    audit_head: str
    rankings: tuple[Ranking, ...] = ()
    courses: Mapping[int, Course] = field(default_factory=dict)
    processes: tuple[Process, ...] = ()
    frontiers: tuple[Frontier, ...] = ()
    backtests: tuple[Backtest, ...] = ()
    sources: tuple[Source, ...] = ()
    hedge_events: tuple[HedgeEvent, ...] = ()
    exposures: Mapping[int, Exposure] = field(default_factory=dict)
