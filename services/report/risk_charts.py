"""Charts of results: shortfalls and frontiers."""

from collections.abc import Sequence

import numpy as np

from hedgetree.services.domain.summaries import TITLES, EvaluationSummary, Figures, Strategy
from hedgetree.services.policies.advice.ranking import FrontierPoint, Ranking
from hedgetree.services.report import figures, wording
from hedgetree.services.report.content import Run
from hedgetree.services.report.figures import COLOURS, Chart, Json, amount, axis, figure
from hedgetree.services.report.wording import Scale

MOST_BARS = 16


def strategies_of(run: Run) -> dict[Strategy, str]:
    """What a run is set beside, with names. Without futures there is no volume hedge."""
    names: dict[Strategy, str] = {**TITLES, "plan": f"Run {run.number}"}
    if run.model:
        return {"plan": names["plan"]}
    if not run.has_futures:
        del names["volume"]
    if not (run.book_positions and run.evaluation and "keep" in run.evaluation.strategies):
        del names["keep"]
    return names


def shortfall_chart(run: Run, evaluation: EvaluationSummary) -> Chart:
    bars = [(name, key, evaluation.strategies[key]) for key, name in strategies_of(run).items()]
    return Chart("", "", _shortfall_bars(bars, max(150, 60 + 30 * len(bars)))[0])


def ranking_chart(ranking: Ranking[Run]) -> Chart:
    """Each run's evaluated shortfall, against the figure on what it was optimised on."""
    best, shown = ranking.runs[0], ranking.runs[:MOST_BARS]
    assert best.evaluation is not None
    bars: list[tuple[str, Strategy, Figures]] = [
        (f"Run {run.number}: {wording.method(run)}", "plan", run.evaluation.plan)
        for run in shown
        if run.evaluation
    ]
    labels = [label for label, _, _ in bars]
    names = strategies_of(best)
    bars += [(names[key], key, best.evaluation.strategies[key]) for key in names if key != "plan"]
    drawing, scale = _shortfall_bars(bars, 84 + 27 * len(bars))
    name = "The run's own figure, where it was optimised"
    own = {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": [(run.shortfall or 0) / scale.divisor for run in shown],
        "y": labels,
        "marker": {"symbol": "diamond", "size": 10, "color": "white"}
        | {"line": {"color": figures.INK, "width": 1.5}},
        "cliponaxis": False,
        "hovertemplate": f"{name}: {amount(scale, 'x')}<extra></extra>",
    }
    drawing["data"].append(own)
    drawing["layout"]["showlegend"] = True
    remark = "Shorter is safer; whiskers are 95 % confidence intervals"
    if len(shown) < len(ranking.runs):
        remark += f". The best {len(shown)} runs"
    return Chart(f"Shortfall on {wording.trial(best.evaluation)}", remark, drawing)


def _shortfall_bars(
    bars: Sequence[tuple[str, Strategy, Figures]], height: int
) -> tuple[Json, Scale]:
    labels, keys, outcomes = zip(*bars, strict=True)
    scale = Scale.for_axis(each.shortfall for each in outcomes)
    values = np.array([each.shortfall for each in outcomes]) / scale.divisor
    ends = np.array([each.interval[1] for each in outcomes]) / scale.divisor
    shared = {"y": labels, "showlegend": False}
    whiskers = {"array": (ends - values).tolist(), "color": figures.INK, "thickness": 1, "width": 3}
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


def frontier_chart(points: Sequence[FrontierPoint]) -> Chart:
    amounts = (value for p in points for value in (p.risk, p.expected_wealth))
    scale = Scale.for_axis(amounts, points[0].run.unit)
    own = [(p, (p.risk, p.expected_wealth)) for p in points]
    fresh = [(p, (p.evaluated.risk, p.evaluated.expected_wealth)) for p in points if p.evaluated]
    series = (
        ("Where it was optimised", figures.GREY, "diamond", own),
        ("On fresh scenarios", figures.BLUE, "circle", fresh),
    )
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": [risk / scale.divisor for _, (risk, _) in placed],
            "y": [wealth / scale.divisor for _, (_, wealth) in placed],
            "text": [f"Run {p.run.number}, weight {p.run.weight:g}" for p, _ in placed],
            "line": {"color": colour, "width": 1.5},
            "marker": {
                "size": 9,
                "symbol": [symbol if p.efficient else f"{symbol}-open" for p, _ in placed],
            },
            "hovertemplate": f"%{{text}}<br>Risk {amount(scale, 'x')}<br>"
            f"Expected wealth {amount(scale)}<extra></extra>",
        }
        for name, colour, symbol, placed in series
        if placed
    ]
    x = axis(f"Risk ρ ({scale.unit}); further left is safer")
    y = axis(f"Expected final wealth ({scale.unit})")
    run = points[0].run
    remark = f"{run.subject} on {run.process}"
    for name, value in run.spec.parameters.items():
        remark += f", {name} = {value}"
    if run.delivery:
        remark += f", delivery {' to '.join(run.delivery)}"
    if len(traces) == 1:
        remark += ". Not evaluated: the real risk may be far larger"
    title = run.risk_in_words[:1].upper() + run.risk_in_words[1:]
    return Chart(title, remark, figure(traces, x, y, 280, showlegend=True))
