"""A stored run and its evaluation, without bulk rows. `Workspace` answers with their dicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.deals import contract_name
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.domain.run_spec import Approach, Kind, RunSpec

GROUPS = 20
"""Of paths, from which an evaluation's sampling noise is estimated."""
FEWEST_TAIL_SCENARIOS = 10
"""With fewer in the worst tail, a risk figure is rough."""

Interval = tuple[float, float]
Strategy = Literal["plan", "volume", "unhedged", "keep"]
STRATEGIES: dict[Strategy, str] = {
    "plan": "Plan",
    "volume": "Volume hedge",
    "unhedged": "No hedge",
}
TITLES: dict[Strategy, str] = STRATEGIES | {"keep": "Book as it is"}
"""With the strategy that only a run from a book is set beside."""
METHODS: dict[Approach, str] = {
    "tree": "tree",
    "members": "tree on members",
    "rule": "hedging rule",
    "shares": "weekly rule",
    "volume": "volume hedge",
    "model": "own model",
    "lattice": "lattice",
}


@dataclass(frozen=True, eq=False)
class Summary:
    """A field without `repr` is for the code alone, and is in no answer."""

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    def answer(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


@dataclass(frozen=True, eq=False)
class PositionLine(Summary):
    """A run's own lines of CO2 have `tonnes`: those that it holds for that month, or trades."""

    month: str
    profile: Profile
    position: float
    tonnes: float | None = field(default=None, repr=False, kw_only=True)

    def answer(self) -> dict[str, Any]:
        beside = {"contract": contract_name(self.product), "tonnes": self.tonnes}
        return super().answer() | ({} if self.tonnes is None else beside)

    @property
    def product(self) -> Product:
        return Product.monthly(self.month, self.profile)


@dataclass(frozen=True, eq=False)
class TradeLine(PositionLine):
    trade: float
    price: float


@dataclass(frozen=True, eq=False)
class OrderLine(Summary):
    """A row of the view `run_orders`."""

    product: str
    first: str
    last: str
    profile: Profile
    trade: float
    price: float
    unit: str
    before: float
    after: float
    price_source: str | None = None


@dataclass(frozen=True, eq=False)
class Amounts(Summary):
    """One strategy out of sample, in EUR. `shortfall` is expected final wealth minus the mean of
    its worst α (CVaR). `lowest_cash` is the mean of the worst α of each path's lowest hourly
    wealth, and `largest_margin_call` that of each path's largest net payment at one mark."""

    expected_wealth: float
    risk: float
    shortfall: float
    lowest_cash: float
    largest_margin_call: float
    objective: float


@dataclass(frozen=True, eq=False)
class Figures(Amounts):
    """With 95 % confidence `intervals`; `interval` is the shortfall's. `tail_noise` is what each of
    20 groups of paths adds to the worst tail's error."""

    interval: Interval
    intervals: Mapping[str, Interval]
    tail_noise: Floats | None = field(default=None, repr=False)

    @property
    def worst_tail(self) -> float:
        """The CVaR of final wealth, as wealth: the one yardstick for runs of all functionals."""
        return self.expected_wealth - self.shortfall

    def keeps(self, floor: float | None) -> bool:
        """Between this and `breaks` lies a miss that may be chance."""
        return floor is None or self.lowest_cash >= floor - 1

    def breaks(self, floor: float | None) -> bool:
        """Whether its lowest cash lies below a floor by more than its interval."""
        return floor is not None and self.intervals["lowest_cash"][1] < floor - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialSummary(Summary):
    """What an evaluation and a stress test share. The first release kept no `need` and no
    `volume_orders`."""

    id: int
    record: int = field(repr=False)
    run: int
    scope: str
    count: int
    seed: int | None
    scenarios: str
    tail: float
    shortfall_ratio: float | None
    ratio_interval: Interval | None
    unmet_heat: float
    volume_hedge: Sequence[PositionLine]
    need: Sequence[PositionLine] | None = None
    volume_orders: Sequence[OrderLine] | None = None
    assets: Sequence[Mapping[str, Any]] = ()
    uncovered: Mapping[str, Any] | None = None
    strategies: Mapping[Strategy, Figures]

    @property
    def plan(self) -> Figures:
        return self.strategies["plan"]

    @property
    def is_whole_plan(self) -> bool:
        return self.scope == "whole plan"

    @property
    def measures_risk(self) -> bool:
        return measures_risk(self.count, self.tail)


def measures_risk(count: int, tail: float) -> bool:
    """Whether the worst tail holds a whole scenario. One real path, say, has no tail."""
    return count * tail >= 1 - 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationSummary(TrialSummary):
    """Evaluations of one `basis` have the same paths, assets, holdings, delivery and tail.
    `min_cash` is the run's floor.

    An own model has the one strategy `plan`, whose figures leave out the share of paths that is
    `infeasible`. `foresight` is the expected wealth on the same paths, were each known.
    """

    fresh: bool
    basis: str
    min_cash: float | None = field(default=None, repr=False)
    infeasible: float | None = None
    first_infeasible: str | None = None
    foresight: float | None = None
    foresight_interval: Interval | None = None

    @property
    def is_telling(self) -> bool:
        return self.fresh and self.measures_risk


@dataclass(frozen=True, eq=False, kw_only=True)
class StressSummary(TrialSummary):
    shock: str
    effects: Mapping[Strategy, Mapping[str, float]]

    def answer(self) -> dict[str, Any]:
        found = super().answer()
        effects = found.pop("effects")
        strategies = {name: each.answer() | effects[name] for name, each in self.strategies.items()}
        return found | {"strategies": strategies}


@dataclass(frozen=True, eq=False)
class Verdict(Summary):
    """What to make of a run. It is `endorsed` if fresh scenarios say nothing against trading it."""

    run: int
    endorsed: bool
    volume_is_better: bool
    headline: str
    reason: str
    cautions: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class RunSummary(Summary):
    """The columns of the view `runs`, and what `run show` adds. The figures are in sample, and
    None without a solution. `records` are those of its versions and its hedges."""

    number: int = field(repr=False)
    spec: RunSpec = field(repr=False)
    records: tuple[tuple[str, int], ...] = field(repr=False)
    status: str
    kind: Kind
    tree: str | None
    tree_version: int | None
    scenarios: str | None
    scenarios_version: int | None
    portfolio: str | None
    portfolio_version: int | None
    model: str | None
    model_version: int | None
    risk_measure: str
    tail: float
    weight: float
    risk_limit: float | None
    objective: float | None
    expected_wealth: float | None
    risk: float | None
    shortfall: float | None = None
    min_cash: float | None = None
    lowest_cash: float | None = None
    gain: float | None = None
    gain_in_words: str | None = None
    gap: float | None
    bound: float | None = None
    lattice: Mapping[str, Any] | None = None
    build_seconds: float | None
    solve_seconds: float | None
    store_seconds: float | None
    options: Mapping[str, Any]
    pruned: bool
    message: str | None
    reason: str | None = None
    note: str | None
    created_by: str
    created_at: str
    risk_options: Mapping[str, Any]
    risk_in_words: str
    solver: str
    time_limit: float | None
    book: str | None
    book_entry: int | None = None
    book_value: Mapping[str, float] | None = None
    owed: float = 0.0
    allowances: Sequence[Mapping[str, Any]] = ()
    cash_date: str | None = None
    gained_since_cash_date: float | None = None
    start: str | None
    timezone: str
    inputs: Sequence[Mapping[str, Any]]
    software: Mapping[str, str]
    audit_seq: int
    held: Sequence[PositionLine]
    book_positions: int = 0
    delivery: tuple[str, str] | None
    cautions: Sequence[str] = ()
    orders: Sequence[OrderLine] = ()
    trades: Sequence[TradeLine] = ()
    decisions: Mapping[str, float]
    volumes: Mapping[str, float]
    seconds: Mapping[str, float] | None = None
    method: str | None = None
    hedges: Sequence[int]
    evaluation: EvaluationSummary | None
    book_warning: str | None
    warnings: Sequence[str] = ()
    too_kind: bool = False
    verdict: Verdict | None = None
    initial_cash: float | None = field(default=None, repr=False)
    forward_profiles: Sequence[Profile] = ()
    has_futures: bool = field(default=False, repr=False)
    has_fixed_fuel: bool = field(default=False, repr=False)
    corridor: Interval | None = field(default=None, repr=False)

    def answer(self) -> dict[str, Any]:
        return {"id": self.number, "run": self.number} | super().answer()

    @property
    def approach(self) -> Approach:
        return self.spec.approach(self.kind)

    @property
    def is_fitted(self) -> bool:
        """Whether it was optimised on many scenarios, and not on a tree's few paths."""
        return self.approach not in ("tree", "model")

    @property
    def is_solved(self) -> bool:
        return self.objective is not None

    @property
    def process(self) -> str:
        """The reference of its tree, or else of its scenarios."""
        return f"{self.tree or self.scenarios}@{self.tree_version or self.scenarios_version}"

    @property
    def subject(self) -> str:
        """The reference of its portfolio or model."""
        return f"{self.portfolio or self.model}@{self.portfolio_version or self.model_version}"

    @property
    def unit(self) -> str:
        return "model units" if self.model else "EUR"
