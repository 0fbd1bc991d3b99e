"""Charts of a backtest: what was stated at each origin, against what came."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from hedgetree.services.domain.summaries import STRATEGIES, Strategy
from hedgetree.services.report import figures, wording
from hedgetree.services.report.content import Backtest, BacktestOrigin
from hedgetree.services.report.figures import COLOURS, Chart, Json, amount, axis, figure
from hedgetree.services.report.wording import Scale

RANK_EDGES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
FEWEST_TO_RANK = 12
_SYMBOLS = {"plan": "circle", "volume": "diamond", "unhedged": "square"}


def stated_chart(backtest: Backtest) -> Chart:
    origins = backtest.origins
    plans = [each.strategies["plan"] for each in origins]
    ends = [[0.0 if e is None else e - p.expected_wealth for e in (p.low, p.high)] for p in plans]
    surprises = [each.strategies[key].surprise for each in origins for key in ("plan", "volume")]
    scale = Scale.for_axis([*surprises, *np.ravel(ends)])
    low, high = np.transpose(ends) / scale.divisor
    band = {
        "type": "bar",
        "name": "The plan's stated 90 %",
        "x": _days(origins),
        "base": low.tolist(),
        "y": (high - low).tolist(),
        "marker": {"color": figures.tint(figures.BLUE, 0.18)},
        "hoverinfo": "skip",
    }
    traces = [band] if np.any(ends) else []
    for key in ("volume", "plan"):
        values = (each.strategies[key].surprise for each in origins)
        traces.append(_course(origins, values, scale, key) | {"mode": "markers"})
    if below := [each for each in origins if each.strategies["plan"].below_5]:
        ring = {
            "symbol": "circle-open",
            "size": 14,
            "color": figures.VERMILION,
            "line": {"width": 2},
        }
        traces.append(
            _course(below, (each.strategies["plan"].surprise for each in below), scale, "plan")
            | {"name": "Below its 5 % quantile", "mode": "markers", "marker": ring}
        )
    y = axis(f"Realised − expected ({scale.unit})")
    remark = "Final wealth; a good hedge stays near zero, and an honest one inside its bar"
    if backtest.carry:
        remark = "Wealth at the next origin, after fees; a good hedge stays near zero"
    return Chart("Surprise by origin", remark, figure(traces, _origins(origins), y, 340))


def detail_charts(backtest: Backtest) -> list[Chart]:
    charts = [
        _by_strategy(backtest, "surprise", "What hedging removed", "Realised − expected wealth"),
        _price_chart(backtest.origins),
        _by_strategy(backtest, "lowest_cash", "Lowest cash", "Margin calls count as they fall due"),
    ]
    if len(backtest.origins) >= FEWEST_TO_RANK and not backtest.carry:
        charts.append(_rank_chart(backtest))
    return charts


def _by_strategy(backtest: Backtest, field: str, title: str, remark: str) -> Chart:
    origins = backtest.origins
    values = {k: [getattr(o.strategies[k], field) for o in origins] for k in reversed(STRATEGIES)}
    scale = Scale.for_axis(value for some in values.values() for value in some)
    traces = [_course(origins, some, scale, key) for key, some in values.items()]
    y = axis(f"{field.replace('_', ' ').capitalize()} ({scale.unit})")
    return Chart(title, remark, figure(traces, _origins(origins), y, 260))


def _price_chart(origins: Sequence[BacktestOrigin]) -> Chart:
    scale = Scale(1, "EUR/MWh", 2)
    traces = [
        _line(origins, (each.expected_price for each in origins), scale, "Expected", figures.GREY),
        _line(origins, (each.realised_price for each in origins), scale, "Realised", figures.INK),
    ]
    y = axis("Mean spot price (EUR/MWh)", rangemode="tozero")
    remark = "Over the months that each origin was settled on"
    return Chart("The power price", remark, figure(traces, _origins(origins), y, 260))


def _rank_chart(backtest: Backtest) -> Chart:
    ranks = [each.strategies["plan"].rank or 0.0 for each in backtest.origins]
    labels = [f"{100 * a:g}–{100 * b:g} %" for a, b in pairwise(RANK_EDGES)]
    counts = {
        ("If the stated risk is true", figures.GREY): np.diff(RANK_EDGES) * len(ranks),
        ("As it came", figures.BLUE): np.histogram(ranks, RANK_EDGES)[0],
    }
    traces = [
        {
            "type": "bar",
            "name": name,
            "x": labels,
            "y": values.tolist(),
            "marker": {"color": colour},
            "hovertemplate": f"{name}: %{{y:.3~g}}<extra></extra>",
        }
        for (name, colour), values in counts.items()
    ]
    x = axis(
        "Share of the plan's fresh scenarios that ended lower", type="category", showgrid=False
    )
    remark = "Too many at either end mean that the stated risk was too small"
    return Chart("Where reality ranked", remark, figure(traces, x, axis("Origins (count)"), 260))


def _course(
    origins: Sequence[BacktestOrigin], values: Iterable[float], scale: Scale, key: Strategy
) -> Json:
    line = _line(origins, values, scale, STRATEGIES[key], COLOURS[key])
    return line | {"marker": {"size": 7, "symbol": _SYMBOLS[key], "color": COLOURS[key]}}


def _line(
    origins: Sequence[BacktestOrigin], values: Iterable[float], scale: Scale, name: str, colour: str
) -> Json:
    return {
        "type": "scatter",
        "mode": "lines" if len(origins) >= FEWEST_TO_RANK else "lines+markers",
        "name": name,
        "x": _days(origins),
        "y": [value / scale.divisor for value in values],
        "text": [wording.month(each.origin) for each in origins],
        "line": {"color": colour, "width": 1.5},
        "hovertemplate": f"{name}, %{{text}}: {amount(scale)}<extra></extra>",
    }


def _days(origins: Sequence[BacktestOrigin]) -> Json:
    days = np.array([each.origin for each in origins], "datetime64[m]")
    return figures.packed(days.astype(np.int64), "i4")


def _origins(origins: Sequence[BacktestOrigin]) -> Json:
    """Up to two years of them are named by their months."""
    days = [each.origin for each in origins]
    if int(days[-1][:4]) - int(days[0][:4]) > 1 or all(day[5:7] == "01" for day in days):
        ticks: Json = {"dtick": "M12", "tickformat": "%Y"}
    else:
        ticks = {"dtick": "M3", "tickformat": "%b %Y"}
    return axis("Planned on (local date)", type="date", showgrid=False, ticks="outside", **ticks)
