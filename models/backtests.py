"""One origin of a backtest. It is a record of its own, so that a backtest can resume."""

from hedgetree.models.base import choice, key, number, owned
from hedgetree.models.evaluations import STRATEGIES

origin_outcome = owned(
    "origin_outcome",
    key("position"),
    choice("strategy", *STRATEGIES),
    number("expected_wealth"),
    number("expected_shortfall", nullable=True),
    number("low", nullable=True),
    number("high", nullable=True),
    number("realised_wealth"),
    number("rank", nullable=True),
    number("lowest_cash"),
    number("largest_margin_call"),
)
