"""Charts of results: shortfalls and frontiers."""

from collections.abc import Sequence

import numpy as np

from hedgetree.services.report import wording
from hedgetree.services.report.content import (
    STRATEGIES,
    Evaluation,
    Frontier,
    Outcome,
    Ranking,
    Run,
    Strategy,
)
from hedgetree.services.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    Chart,
    Json,
    amount,
    axis,
    figure,
)
from hedgetree.services.report.wording import STRATEGY_NAMES, Scale

MOST_BARS = 16


def strategies_of(run: Run) -> dict[Strategy, str]:
    """What a run is set beside, with names. Without futures there is no volume hedge."""
    names = STRATEGY_NAMES | {"plan": f"Run {run.number}"}
    return {key: names[key] for key in STRATEGIES if run.has_futures or key != "volume"}


def shortfall_chart(run: Run, evaluation: Evaluation) -> Chart:
    bars = [(name, key, evaluation.outcomes[key]) for key, name in strategies_of(run).items()]
    return Chart("", "", _shortfall_bars(bars, 150)[0])


def ranking_chart(ranking: Ranking) -> Chart:
    """Each run's evaluated shortfall, against the figure on what it was optimised on."""
    best, shown = ranking.runs[0], ranking.runs[:MOST_BARS]
    assert best.evaluation is not None
    bars: list[tuple[str, Strategy, Outcome]] = [
        (f"Run {run.number}: {wording.method(run)}", "plan", run.evaluation.plan)
        for run in shown
        if run.evaluation
    ]
    labels = [label for label, _, _ in bars]
    names = strategies_of(best)
    bars += [(names[key], key, best.evaluation.outcomes[key]) for key in names if key != "plan"]
    drawing, scale = _shortfall_bars(bars, 84 + 27 * len(bars))
    name = "The run's own figure, where it was optimised"
    own = {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": [run.result.shortfall / scale.divisor for run in shown if run.result],
        "y": labels,
        "marker": {"symbol": "diamond", "size": 10, "color": "white"}
        | {"line": {"color": INK, "width": 1.5}},
        "cliponaxis": False,
        "hovertemplate": f"{name}: {amount(scale, 'x')}<extra></extra>",
    }
    drawing["data"].append(own)
    drawing["layout"]["showlegend"] = True
    remark = "Shorter is safer; whiskers are 95 % confidence intervals"
    if len(shown) < len(ranking.runs):
        remark += f". The best {len(shown)} runs"
    return Chart(f"Shortfall on {wording.trial(best)}", remark, drawing)


def _shortfall_bars(
    bars: Sequence[tuple[str, Strategy, Outcome]], height: int
) -> tuple[Json, Scale]:
    labels, keys, outcomes = zip(*bars, strict=True)
    scale = Scale.for_axis(each.shortfall for each in outcomes)
    values = np.array([each.shortfall for each in outcomes]) / scale.divisor
    ends = np.array([each.shortfall_interval[1] for each in outcomes]) / scale.divisor
    shared = {"y": labels, "showlegend": False}
    whiskers = {"array": (ends - values).tolist(), "color": INK, "thickness": 1, "width": 3}
    traces: list[Json] = [
        {
            "type": "bar",
            "orientation": "h",
            "x": values.tolist(),
            "marker": {"color": [COLOURS[key] for key in keys]},
            "error_x": whiskers,
            "hovertemplate": f"%{{y}}: {amount(scale, 'x')}<extra></extra>",
            **shared,
        },
        {
            "type": "scatter",
            "mode": "text",
            "x": ends.tolist(),
            "text": [f"\u2002{wording.money(each.shortfall)}" for each in outcomes],
            "textposition": "middle right",
            "cliponaxis": False,
            "hoverinfo": "skip",
            **shared,
        },
    ]
    x = axis(
        f"Shortfall ({scale.unit})",
        range=[0, 1.02 * ends.max() or 1],
        showgrid=False,
        ticks="outside",
    )
    y = axis(
        "", type="category", range=[len(bars) - 0.5, -0.5], showgrid=False, ticklabelstandoff=9
    )
    margin = {"l": 58, "r": 90, "t": 8, "b": 44}
    return figure(traces, x, y, height, bargap=0.35, showlegend=False, margin=margin), scale


def frontier_chart(frontier: Frontier) -> Chart:
    points = frontier.points
    scale = Scale.for_axis(value for point in points for value in point.own)
    series = (
        ("Where it was optimised", GREY, "diamond", [(p, p.own) for p in points]),
        ("On fresh scenarios", BLUE, "circle", [(p, p.evaluated) for p in points if p.evaluated]),
    )
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": [risk / scale.divisor for _, (risk, _) in placed],
            "y": [wealth / scale.divisor for _, (_, wealth) in placed],
            "text": [f"Run {point.run}, weight {point.weight:g}" for point, _ in placed],
            "line": {"color": colour, "width": 1.5},
            "marker": {
                "size": 9,
                "symbol": [symbol if p.is_efficient else f"{symbol}-open" for p, _ in placed],
            },
            "hovertemplate": f"%{{text}}<br>Risk {amount(scale, 'x')}<br>"
            f"Expected wealth {amount(scale)}<extra></extra>",
        }
        for name, colour, symbol, placed in series
        if placed
    ]
    x = axis(f"Risk ρ ({scale.unit}); further left is safer")
    y = axis(f"Expected final wealth ({scale.unit})")
    remark = f"{frontier.portfolio} on {frontier.process}"
    if len(traces) == 1:
        remark += ". Not evaluated: the real risk may be far larger"
    title = frontier.risk_in_words[:1].upper() + frontier.risk_in_words[1:]
    return Chart(title, remark, figure(traces, x, y, 280, showlegend=True))
