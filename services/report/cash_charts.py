"""Charts of cash on the way: what a floor costs, and how a rule keeps it."""

from collections.abc import Sequence

import numpy as np

from hedgetree.services.domain.summaries import STRATEGIES, Figures, Strategy
from hedgetree.services.policies.advice.ranking import TradeOff
from hedgetree.services.report import figures, wording
from hedgetree.services.report.bundles import Clock, Line, joined
from hedgetree.services.report.courses import Sharing
from hedgetree.services.report.figures import Chart, Json, amount, axis, figure, tint
from hedgetree.services.report.wording import Scale

MOST_CURVES = 8
_CURVES = (figures.BLUE, figures.GREEN, figures.SKY, "#cc79a7", figures.VERMILION)
_SYMBOLS = ("circle", "square", "triangle-up", "cross")
_LABELS = ("top left", "bottom left", "bottom right", "top right")
_LEGEND_BELOW: Json = {
    "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
    "margin": {"l": 58, "r": 14, "t": 30, "b": 44},
}
_PERCENT = Scale(0.01, "%")


def trade_off_chart(trade_off: TradeOff) -> Chart:
    """Shortfall is on a logarithmic axis, for that of no hedge would dwarf the others."""
    found, curves = trade_off.evaluation, sorted(trade_off.curves, key=len, reverse=True)
    baselines: tuple[Strategy, ...] = ("volume", "unhedged")
    scale = Scale.for_axis(
        x for each in found.strategies.values() for x in (each.lowest_cash, each.shortfall)
    )
    traces = []
    for k, curve in enumerate(curves[:MOST_CURVES]):
        points = [
            (str(run.number), f"Run {run.number}: {wording.method(run)}", run.evaluation.plan)
            for run in curve
            if run.evaluation
        ]
        name = wording.method(curve[0])
        name = f"{name.partition(', floor')[0]}, by floor" if curve[1:] else name
        colour, symbol = _CURVES[k % len(_CURVES)], _SYMBOLS[k % len(_SYMBOLS)]
        label: Json = {"textposition": _LABELS[k % len(_LABELS)], "textfont": {"color": colour}}
        traces.append(_points(name, points, scale, colour, symbol) | label)
    for key in baselines:
        name, colour = STRATEGIES[key], figures.COLOURS[key]
        point = (name, name, found.strategies[key])
        label = {"textposition": "top center", "showlegend": False}
        traces.append(_points(name, [point], scale, colour, "diamond") | label)
    floors = {run.min_cash for curve in curves for run in curve if run.min_cash is not None}
    dashed = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
    line = {"line": {"color": figures.GREY, "width": 1, "dash": "dash"}}
    places = sorted(floor / scale.divisor for floor in floors)
    shapes = [dashed | line | {"x0": place, "x1": place} for place in places]
    x = axis(f"Lowest cash ({scale.unit}); further right is safer")
    y = axis(f"Shortfall ({scale.unit}); lower is safer", type="log", minorloglabels="complete")
    remark = (
        f"Means of the worst {wording.percent(found.tail)}, with 95 % confidence intervals. "
        "Numbers are runs, and dashed lines their floors. The shortfall's scale is logarithmic"
    )
    drawing = figure(traces, x, y, 380, showlegend=True, shapes=shapes)
    return Chart(f"Final risk against lowest cash, on {wording.trial(found)}", remark, drawing)


def _points(
    name: str, points: Sequence[tuple[str, str, Figures]], scale: Scale, colour: str, symbol: str
) -> Json:
    """Each point has a label, a longer one to hover, and its figures."""
    labels, titles, outcomes = zip(*points, strict=True)
    trace: Json = {"type": "scatter", "mode": "lines+markers+text", "name": name}
    for coordinate, key in (("x", "lowest_cash"), ("y", "shortfall")):
        values = np.array([getattr(each, key) for each in outcomes])
        if key == "shortfall":
            values = np.maximum(values, 1.0)  # 0 has no logarithm
        ends = np.array([each.intervals[key][1] for each in outcomes])
        whiskers = {"array": (np.maximum(ends - values, 0) / scale.divisor).tolist(), "width": 0}
        trace[coordinate] = (values / scale.divisor).tolist()
        trace[f"error_{coordinate}"] = whiskers | {"color": tint(colour, 0.6), "thickness": 1}
    return trace | {
        "text": labels,
        "customdata": titles,
        "cliponaxis": False,
        "line": {"color": colour, "width": 1.5},
        "marker": {"color": colour, "size": 9, "symbol": symbol},
        "hovertemplate": f"%{{customdata}}<br>Lowest cash {amount(scale, 'x')}<br>"
        f"Shortfall {amount(scale)}<extra></extra>",
    }


def sharing_charts(sharing: Sharing, clock: Clock) -> list[Chart]:
    share = axis("Share of the full hedge (%)", range=[-3, 103])
    return [_over_time(sharing, clock, share), _by_gain(sharing, clock, share)]


def _over_time(sharing: Sharing, clock: Clock, share: Json) -> Chart:
    paths = [Line(sharing.steps, own) for own in sharing.shares.T]
    thin = {"color": tint(figures.GREY, 0.35), "width": 1}
    traces = [figures.over_time(clock, joined(paths), _PERCENT, "Others", line=thin)]
    for word, path, colour in (
        ("Low", sharing.prices.argmin(), figures.VERMILION),
        ("High", sharing.prices.argmax(), figures.BLUE),
    ):
        name = f"{word} prices ({wording.number(sharing.prices[path])} EUR/MWh)"
        line = {"color": colour, "width": 2.5}
        traces.append(figures.over_time(clock, paths[path], _PERCENT, name, line=line))
    drawing = figure(traces, figures.time_axis(clock), share, 340, **_LEGEND_BELOW)
    remark = f"{wording.counted(len(paths), 'scenario')}, two marked by their mean spot price"
    return Chart("Week by week", remark, drawing)


def _by_gain(sharing: Sharing, clock: Clock, share: Json) -> Chart:
    assert clock.local is not None
    (dates, levels, shares), scale = sharing.table, Scale.for_axis(sharing.table.levels)
    traces: list[Json] = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": wording.day(str(clock.local[step])),
            "x": (levels / scale.divisor).tolist(),
            "y": (100 * own).tolist(),
            "line": {"color": colour, "width": 2},
            "marker": {"symbol": symbol, "size": 7},
            "hovertemplate": f"{amount(_PERCENT)} after {amount(scale, 'x')}<extra></extra>",
        }
        for step, own, colour, symbol in zip(dates, shares, _CURVES, _SYMBOLS, strict=False)
    ]
    x = axis(f"What the full hedge would have gained so far ({scale.unit})")
    remark = "Between the dates and the points the share is linear, and beyond them flat"
    return Chart("The rule", remark, figure(traces, x, share, 340, **_LEGEND_BELOW))
