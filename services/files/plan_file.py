"""A plan file: what to import, sample, build, solve and evaluate in one step."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, field_validator, model_validator

from hedgetree.services.domain import run_spec
from hedgetree.services.domain.settings import Settings
from hedgetree.services.policies.backtest import BacktestSettings


def _one_or_more(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _as_pairs(given: Any) -> Any:
    return [f"{old}={new}" for old, new in given.items()] if isinstance(given, dict) else given


def _as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_more)]
Demand = Literal["load", "heat"]
Renames = Annotated[Texts, BeforeValidator(_as_pairs)]


class TableSource(Settings):
    """The options of a file that is read as a table."""

    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    rename: Renames = ()
    ignore: Texts = ()


class SeriesSource(TableSource):
    """Files to import, or with `series` the reference of a stored series."""

    file: Texts = ()
    series: str | None = None
    column: Texts = ()
    unit: str | None = None
    scale: float = 1.0
    stamps: str | None = None
    meter: str | None = None
    where: Texts = ()
    fill: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.file) == bool(self.series):
            raise ValueError("give either file, to import, or series, to use a stored one")
        if self.series and self.model_fields_set != {"series"}:
            raise ValueError("a stored series takes no other key")
        return self


class HistorySources(Settings):
    """`shares` are those of wind and solar, by name."""

    spot: SeriesSource
    load: SeriesSource
    heat: SeriesSource | None = None
    gas: SeriesSource | None = None
    co2: SeriesSource | None = None
    shares: dict[str, SeriesSource] = Field(default_factory=dict)

    @property
    def named(self) -> dict[str, SeriesSource]:
        """All but the shares."""
        return {role: source for role, source in self if isinstance(source, SeriesSource)}


def _file_alone(given: Any) -> Any:
    return {"file": given} if isinstance(given, str | list) else given


class QuoteSource(Settings):
    """The files and options of `quotes import`."""

    file: Annotated[Texts, Field(min_length=1)]
    date: dt.date | None = None
    product: str | None = None
    where: Texts = ()
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    rename: Renames = ()
    ignore: Texts = ()
    append: bool = False


class ScenarioPlan(TableSource):
    """Scenarios to sample, or with `file` to import. Rules may have `rule_count` of their own.

    By default they start on the day after the history and the quotes, and end with the delivery.
    """

    file: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    count: Annotated[int, Field(ge=1)] = 1000
    rule_count: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    quotes: Annotated[QuoteSource | None, BeforeValidator(_file_alone)] = None
    forecast: dict[Demand, Annotated[SeriesSource, BeforeValidator(_file_alone)]] = Field(
        default_factory=dict
    )
    volume: dict[Demand, dict[str, Annotated[float, Field(strict=True)]]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and (extra := self.model_fields_set - {"file", *TableSource.model_fields}):
            raise ValueError(f"scenarios from a file take no {', '.join(sorted(extra))}")
        return self


class TreeFile(TableSource):
    file: str


class PortfolioSource(Settings):
    """A portfolio file, with the values of `changes` in place of its own."""

    file: str
    changes: dict[str, Any] = Field(default_factory=dict)


class RunOptions(Settings):
    """Those options of `RunSpec` that TOML writes otherwise than Python."""

    utility: tuple[tuple[float, float], ...] | None = None
    risk_file: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The options of `RunSpec` that are given here."""
        names = {each.name for each in run_spec.options()}
        return self.model_dump(include=names & self.model_fields_set)


def _with_run_options(command: run_spec.Command) -> Callable[[Any], Any]:
    def extended(base: type[RunOptions]) -> Any:
        declared = {each.name: (each.type, each.default) for each in run_spec.options(command)}
        more: dict[str, Any] = {k: v for k, v in declared.items() if k not in base.model_fields}
        return create_model(base.__name__, __base__=base, __doc__=base.__doc__, **more)

    return extended


class SolveOptions(RunOptions):
    risk: Texts = ()
    delivery: Annotated[str | None, BeforeValidator(_as_text)] = None
    set: dict[str, Any] | None = None


@_with_run_options("solve")
class RunPlan(SolveOptions):
    """One run for each of the functionals in `risk`, on the tree or as a hedging `rule`.

    A `model` is the file of an own model, which is solved on the tree or on a `lattice`.
    """

    portfolio: str | None = None
    rule: bool = False
    model: str | None = None
    lattice: bool = False

    @property
    def kind(self) -> run_spec.Kind:
        if self.model:
            return "lattice" if self.lattice else "model"
        return "rule" if self.rule else "tree"

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if self.model and (self.portfolio or self.rule):
            raise ValueError("a run with a model takes no portfolio and no rule: remove one")
        if self.lattice and not self.model:
            raise ValueError("a lattice is for an own model: name its file with the key model")
        return self

    @model_validator(mode="before")
    @classmethod
    def _volume_hedge_needs_no_tree(cls, given: Any) -> Any:
        is_volume = isinstance(given, dict) and given.get("volume_hedge") is True
        return {"rule": True} | given if is_volume else given


@_with_run_options("backtest")
class BacktestPlan(RunOptions, BacktestSettings):
    """The options of `run backtest`, on the plan's history. With `quotes`, it trades at those of
    the plan's scenarios."""

    years: Annotated[str | tuple[int, ...], BeforeValidator(_as_text)]
    portfolio: str | None = None
    quotes: bool = False
    out: str | None = None
    cluster: str | None = None
    jobs: Annotated[int, Field(ge=1)] | None = None


class EvaluationPlan(Settings):
    """A `count` of 0 leaves the evaluation out. A file of `scenarios` replaces fresh ones."""

    scenarios: Annotated[TreeFile | None, BeforeValidator(_file_alone)] = None
    count: Annotated[int, Field(ge=0, le=1_000_000)] = 2000
    seed: Annotated[int, Field(ge=0)] = 1

    @field_validator("count")
    @classmethod
    def _enough(cls, count: int) -> int:
        if count == 1:
            raise ValueError("one scenario shows no risk: give more, or 0 for no evaluation")
        return count


@_with_run_options("solve")
class Plan(SolveOptions):
    """Paths are relative to the plan file. `tree` holds `file`, or the options of `tree build`.
    An option of a run holds here for all the runs that take it, and for the backtest."""

    name: str | None = None
    note: str | None = None
    report: str | None = None
    history: HistorySources | None = None
    scenarios: ScenarioPlan | None = None
    tree: dict[str, Any] | None = None
    portfolios: dict[str, Annotated[PortfolioSource, BeforeValidator(_file_alone)]] = {}
    runs: Annotated[tuple[RunPlan, ...], Field(min_length=1)]
    evaluation: EvaluationPlan = EvaluationPlan()
    backtest: BacktestPlan | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        is_sampled = self.scenarios is not None and not self.scenarios.file
        if is_sampled and self.history is None:
            raise ValueError("sampling needs [history.spot] and [history.load]")
        if self.scenarios and is_sampled and not (self.scenarios.end or self.delivery):
            raise ValueError("sampling needs the key delivery, or an end in [scenarios]")
        if self.tree is not None and "file" not in self.tree and self.scenarios is None:
            raise ValueError("building a [tree] needs [scenarios]")
        if self.backtest and self.history is None:
            raise ValueError("a [backtest] needs [history.spot] and [history.load]")
        if (
            self.backtest
            and self.backtest.quotes
            and not (self.scenarios and self.scenarios.quotes)
        ):
            raise ValueError("backtest.quotes takes those of [scenarios]: name their file there")
        for run in self.runs:
            if run.rule and not (
                is_sampled or (self.scenarios and run.options.get("volume_hedge"))
            ):
                raise ValueError("a hedging rule needs sampled [scenarios]")
            if run.lattice and self.scenarios is None:
                raise ValueError("a lattice needs [scenarios]")
            if not (run.rule or run.lattice) and self.tree is None:
                other = "lattice" if run.model else "rule"
                raise ValueError(f"a run needs a [tree], or {other} = true")
        if not self.portfolios and (self.backtest or not all(run.model for run in self.runs)):
            raise ValueError("portfolios is missing: add it, or give each run a model")
        for each in (*self.runs, self.backtest):
            if each and each.portfolio is not None and each.portfolio not in self.portfolios:
                raise ValueError(
                    f"{'[backtest]' if each is self.backtest else 'a run'} names the portfolio "
                    f"{each.portfolio!r}, but [portfolios] has "
                    f"{', '.join(self.portfolios)}"
                )
        return self
