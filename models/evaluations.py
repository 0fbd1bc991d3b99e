"""What plans did on fresh scenarios, and on real years."""

from sqlalchemy import BigInteger, Boolean, Column, DateTime, ForeignKey, Index, Integer, Text

from hedgetree.models.base import choice, key, number, owned, required

FIGURES = ("expected_wealth", "risk", "shortfall", "lowest_cash", "largest_margin_call")
STRATEGIES = ("plan", "unhedged", "volume")

evaluation = owned(
    "evaluation",
    required("evaluation", Integer, unique=True),
    required("run", Integer, ForeignKey("run_result.run")),
    required("scope", Text),
    required("scenario_count", Integer),
    Column("seed", BigInteger),
    Index("evaluation_by_run", "run"),
)

evaluation_outcome = owned(
    "evaluation_outcome",
    key("position"),
    choice("strategy", *STRATEGIES, "keep"),
    number("objective"),
    *(number(f"{figure}{end}") for figure in FIGURES for end in ("", "_low", "_high")),
)

stress = owned(
    "stress",
    required("stress", Integer, unique=True),
    required("run", Integer, ForeignKey("run_result.run")),
    required("scope", Text),
    required("scenario_count", Integer),
    Column("seed", BigInteger),
)

review = owned(
    "review",
    required("review", Integer, unique=True),
    required("run", Integer, ForeignKey("run_result.run")),
    required("until", DateTime(timezone=True)),
    required("complete", Boolean),
)

review_outcome = owned(
    "review_outcome",
    key("position"),
    choice("strategy", *STRATEGIES),
    *map(number, ("expected_wealth", "realised_wealth", "futures", "forwards", "percentile")),
    *map(number, ("low", "high", "from_prices", "from_volumes", "from_hedge")),
)

backtest = owned(
    "backtest",
    required("backtest", Integer, unique=True),
    required("portfolio_id", BigInteger, ForeignKey("version.record_id")),
)

backtest_outcome = owned(
    "backtest_outcome",
    key("year"),
    key("position"),
    choice("strategy", *STRATEGIES),
    number("expected_wealth"),
    number("expected_shortfall"),
    number("realised_wealth"),
    number("rank"),
    number("lowest_cash"),
    number("largest_margin_call"),
)
