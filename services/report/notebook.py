"""The report's charts as one Plotly figure, which a notebook shows by itself."""

import base64
from collections.abc import Sequence

import numpy as np
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from hedgetree.services.domain.series import Series
from hedgetree.services.report import figures
from hedgetree.services.report.bundles import Clock, Line
from hedgetree.services.report.figures import Chart, Json, literal
from hedgetree.services.report.wording import Scale

_GAP = 110
"""Pixels between two charts, for the axis of one and the title of the next."""


def stacked(charts: Sequence[Chart]) -> Figure:
    heights = [chart.figure["layout"]["height"] - 60 for chart in charts]
    titles = [f"<b>{literal(chart.title)}</b>  {literal(chart.remark)}" for chart in charts]
    inner = sum(heights) + _GAP * (len(charts) - 1)
    whole = make_subplots(
        len(charts), subplot_titles=titles, row_heights=heights, vertical_spacing=_GAP / inner
    )
    for row, chart in enumerate(charts, start=1):
        layout = chart.figure["layout"]
        for trace in chart.figure["data"]:
            is_dated = layout["xaxis"].get("type") == "date"
            whole.add_trace(_with_dates(trace) if is_dated else trace, row=row, col=1)
        whole.update_xaxes(layout["xaxis"], row=row, col=1)
        whole.update_yaxes(layout["yaxis"], row=row, col=1)
    style = {key: value for key, value in layout.items() if not key.endswith("axis")}
    margin = {"l": 58, "r": 14, "t": 40, "b": 70}
    whole.update_layout(style | {"height": inner + 110, "margin": margin, "showlegend": False})
    whole.update_annotations(x=0, xanchor="left", yshift=6, font_size=13)
    return whole


def series_chart(name: str, series: Series) -> Chart:
    """Every reading. The line breaks at gaps, but not over a daily price's weekends."""
    reach = np.where(series.seconds > 3600, 5 * series.seconds, series.seconds)
    gaps = 1 + np.flatnonzero(np.diff(series.times).astype(np.int64) > reach[:-1])
    steps = np.arange(len(series.times))
    line = Line(np.insert(steps, gaps, gaps), np.insert(series.values, gaps, np.nan))
    clock = Clock.of(len(steps), series.times, series.timezone)
    scale, pen = Scale(1, literal(series.unit), 2), {"color": figures.BLUE, "width": 1}
    trace = figures.over_time(clock, line, scale, "Value", line=pen)
    return Chart(
        name, "", figures.figure([trace], figures.time_axis(clock), figures.axis(scale.unit), 320)
    )


def _with_dates(trace: Json) -> Json:
    """What the report's script does in the browser: see `figures.moments`."""
    minutes = np.frombuffer(base64.b64decode(trace["x"]["bdata"]), "<i4")
    return trace | {"x": minutes.astype("datetime64[m]").astype(str).tolist()}
