"""Charts of final wealth."""

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.summaries import Strategy
from hedgetree.services.report import figures, wording
from hedgetree.services.report.bundles import Bundle
from hedgetree.services.report.content import Run
from hedgetree.services.report.figures import COLOURS, Chart, Json, amount, axis, figure
from hedgetree.services.report.processes import weighted_quantiles
from hedgetree.services.report.risk_charts import strategies_of
from hedgetree.services.report.wording import Scale

BINS = 40
_APART: frozenset[Strategy] = frozenset(("unhedged", "keep"))
"""Their wealth may spread so widely that it would hide the others'."""
_LEVELS = np.concatenate([np.linspace(0, 0.1, 200, endpoint=False), np.linspace(0.1, 1, 181)])


def evaluated_charts(run: Run) -> list[Chart]:
    """Every strategy's distribution function, and a closer look at those that hedge."""
    finals = {key: run.finals[key] for key in strategies_of(run)}
    hedged = {key: each for key, each in finals.items() if key not in _APART}
    return [_cumulative(run, finals, run.chances), _histogram(run, hedged, run.chances)]


def own_chart(run: Run, wealth: Bundle) -> Chart:
    return _cumulative(run, {"plan": wealth.ends}, wealth.probabilities)


def _cumulative(run: Run, finals: dict[Strategy, Floats], probabilities: Floats) -> Chart:
    scale, traces = _scale(run, finals), []
    for key, wealth in finals.items():
        quantiles = weighted_quantiles(wealth, probabilities, _LEVELS)
        # Of equal amounts only the last has the share that ends at or below it.
        last = np.append(np.diff(quantiles) > 0, True)
        x, y = np.append(quantiles[0], quantiles[last]), np.append(0, _LEVELS[last])
        traces.append(_stairs(run, key, x, y, scale, "end at or below"))
    return Chart(
        "Chance of ending at or below an amount",
        "From the worst scenario to the best; further right is better",
        _figure(traces, scale, "Probability (%)"),
    )


def _histogram(run: Run, finals: dict[Strategy, Floats], probabilities: Floats) -> Chart:
    """Windfalls would squeeze the rest, so the best hundredth is left to the other chart."""
    scale, traces = _scale(run, finals), []
    levels = np.array([0, 0.99])
    ends = np.array([weighted_quantiles(each, probabilities, levels) for each in finals.values()])
    least = BINS * (1e-6 * (abs(ends.min()) or 1.0) if run.model else 1.0)
    edges = np.linspace(ends.min(), max(ends.max(), ends.min() + least), BINS + 1)
    for key, wealth in finals.items():
        shares = np.pad(np.histogram(wealth, edges, weights=probabilities)[0], 1)
        outline = _stairs(run, key, np.append(edges[0], edges), shares, scale, "in the bin from")
        traces.append(outline | {"fill": "tozeroy", "fillcolor": figures.tint(COLOURS[key], 0.16)})
    return Chart(
        "A closer look" + (" at the hedges" if run.has_futures else ""),
        f"Bins of {wording.money(float(edges[1] - edges[0]), run.unit)}, from the worst scenario "
        "up to the best 1 %",
        _figure(traces, scale, "Probability per bin (%)"),
    )


def _scale(run: Run, finals: dict[Strategy, Floats]) -> Scale:
    return Scale.for_axis((float(np.abs(wealth).max()) for wealth in finals.values()), run.unit)


def _stairs(run: Run, key: Strategy, x: Floats, y: Floats, scale: Scale, hover: str) -> Json:
    name = strategies_of(run)[key]
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": figures.packed(x / scale.divisor, "f8"),
        "y": figures.packed(100 * y),
        "line": {"color": COLOURS[key], "dash": figures.DASHES[key], "width": 2, "shape": "hv"},
        "hovertemplate": f"{name}: %{{y:.1f}} % {hover} {amount(scale, 'x')}<extra></extra>",
    }


def _figure(traces: list[Json], scale: Scale, label: str) -> Json:
    return figure(traces, axis(f"Final wealth ({scale.unit})"), axis(label), 260, showlegend=True)
