"""The pieces of a Plotly figure, in the report's one style.

Figures are plain JSON: Plotly's own classes would spend seconds on validation.
"""

import base64
import html
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.summaries import Strategy
from hedgetree.services.report.bundles import Clock, Line
from hedgetree.services.report.wording import Scale

Json = dict[str, Any]

# The palette of Okabe and Ito, which stays distinct under every common colour blindness.
BLUE, SKY, ORANGE, VERMILION, GREEN = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73"
INK, GREY, GRID = "#17212b", "#77808a", "#e6e9ed"
COLOURS: dict[Strategy, str] = {"plan": BLUE, "volume": ORANGE, "unhedged": GREY, "keep": GREEN}
DASHES: dict[Strategy, str] = {
    "plan": "solid",
    "volume": "dash",
    "unhedged": "dot",
    "keep": "dashdot",
}
FONT = 'Inter, "Segoe UI", "Helvetica Neue", Arial, "Liberation Sans", sans-serif'


@dataclass(frozen=True, eq=False)
class Chart:
    """The title and the remark are set as HTML text, outside the figure."""

    title: str
    remark: str
    figure: Json


def literal(text: str) -> str:
    """Users' text for a Plotly label, which would otherwise obey tags, entities and templates."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def tint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def packed(values: ArrayLike, kind: str = "f4") -> Json:
    data = np.asarray(values, dtype=f"<{kind}").tobytes()
    return {"dtype": kind, "bdata": base64.b64encode(data).decode()}


def moments(clock: Clock, steps: Ints) -> Json:
    """Steps, or local minutes since 1970, which the page's script turns into dates."""
    if clock.local is None:
        return packed(steps, "i4")
    return packed(clock.local[steps].astype("datetime64[m]").astype(np.int64), "i4")


def axis(title: str, **settings: Any) -> Json:
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12, "color": "#55606c"}},
        "gridcolor": GRID,
        "zerolinecolor": "#aab2bb",
        "automargin": True,
        "ticklabelstandoff": 3,
        "exponentformat": "none",
        "separatethousands": True,
        **settings,
    }


def time_axis(clock: Clock) -> Json:
    style = {"showgrid": False, "ticks": "outside", "tickcolor": "#aab2bb", "zeroline": False}
    style |= {"showline": True, "linecolor": "#aab2bb"}
    if clock.local is None:
        return axis("Time (steps)", **style, **({"dtick": 1} if clock.steps <= 12 else {}))
    stops = [
        {"dtickrange": [None, 86_399_999], "value": "%H:%M\n%-d %b"},
        {"dtickrange": [86_400_000, 172_800_000], "value": "%a %-d\n%b %Y"},
        {"dtickrange": [172_800_001, 1_900_000_000], "value": "%-d %b\n%Y"},
        {"dtickrange": [1_900_000_001, None], "value": "%b\n%Y"},
    ]
    return axis(
        f"Local time ({literal(clock.zone)})",
        type="date",
        hoverformat="%a %-d %b %Y, %H:%M",
        tickformatstops=stops,
        tickangle=0,
        **style,
    )


def amount(scale: Scale, coordinate: str = "y") -> str:
    """For a hover template."""
    return f"%{{{coordinate}:,.{scale.decimals}f}} {scale.unit}"


def over_time(clock: Clock, points: Line, scale: Scale, name: str, **settings: Any) -> Json:
    return {
        "type": "scatter",
        "mode": "lines" if clock.steps > 1 else "markers",
        "name": name,
        "x": moments(clock, points.steps),
        "y": packed(points.values / scale.divisor),
        "hovertemplate": f"{name}: {amount(scale)}<br>%{{x}}<extra></extra>",
        **settings,
    }


def band(clock: Clock, low: Line, high: Line, scale: Scale, name: str, colour: str) -> Json:
    outline = Line(*(np.append(up, down[::-1]) for up, down in zip(high, low, strict=True)))
    trace = over_time(clock, outline, scale, name, fill="toself", fillcolor=colour)
    return trace | {"mode": "lines", "line": {"width": 0}, "hoveron": "points"}


def figure(traces: list[Json], x: Json, y: Json, height: int, **settings: Any) -> Json:
    legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"}
    layout = {
        "height": height,
        "xaxis": x,
        "yaxis": y,
        "font": {"family": FONT, "size": 12, "color": INK},
        "margin": {"l": 58, "r": 14, "t": 8, "b": 44},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}},
        "legend": legend,
    }
    return {"data": traces, "layout": layout | settings}
