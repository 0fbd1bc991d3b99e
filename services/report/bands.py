"""Any of an own model's decisions, expressions or duals over time, as bands of quantiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues, Solution
from hedgetree.services.report import figures
from hedgetree.services.report.bundles import Clock, Line
from hedgetree.services.report.figures import BLUE, INK, Chart
from hedgetree.services.report.processes import LEVELS, weighted_quantiles
from hedgetree.services.report.wording import Scale

MOST_BANDS = 12
_MOST_STEPS = 1000
_RANGES = ("All scenarios", "Middle 90 %", "Middle 50 %")


@dataclass(frozen=True, eq=False)
class Bands:
    """`quantiles` is (LEVELS, steps)."""

    name: str
    steps: Ints
    quantiles: Floats
    mean: Floats


def drawable(solution: Solution) -> dict[str, NodeValues]:
    """By the headings of a run's table: decisions, then what they are worth, then the rest."""
    found = dict(solution.decisions)
    for kind in ("marginal_value", "expression", "dual"):
        for reading, values in solution.readings.items():
            if reading.kind == kind:
                found[f"{reading.heading}_" if reading.heading in found else reading.heading] = (
                    values
                )
    return {name: each for name, each in found.items() if len(each.nodes)}


def bands(tree: ScenarioTree, known: Mapping[str, NodeValues], names: Sequence[str]) -> list[Bands]:
    """Without `names`, the first few of those that span several steps."""
    for name in (name for name in names if name not in known):
        raise InputError(
            f"the run has no decision {name!r}{suggestion(name, known)}: choose from "
            f"{', '.join(list(known)[:20])}"
        )
    lasting = [name for name, (nodes, _) in known.items() if np.ptp(tree.step[nodes[[0, -1]]])]
    return [_bands(name, tree, *known[name]) for name in names or lasting[:MOST_BANDS]]


def _bands(name: str, tree: ScenarioTree, nodes: Ints, values: Floats) -> Bands:
    steps, starts = np.unique(tree.step[nodes], return_index=True)
    ends, chances = np.append(starts[1:], len(nodes)), tree.probability[nodes]
    shown = np.unique(np.linspace(0, len(steps) - 1, _MOST_STEPS).round().astype(np.int64))
    runs = [slice(starts[k], ends[k]) for k in shown]
    quantiles = [weighted_quantiles(values[run], chances[run], np.array(LEVELS)) for run in runs]
    means = [np.average(values[run], weights=chances[run]) for run in runs]
    return Bands(name, steps[shown], np.transpose(quantiles), np.array(means))


def band_chart(drawn: Bands, clock: Clock) -> Chart:
    scale, traces = Scale.for_axis(drawn.quantiles.ravel().tolist(), ""), []
    for level, name in enumerate(_RANGES):
        low, high = (Line(drawn.steps, drawn.quantiles[row]) for row in (level, -1 - level))
        traces.append(
            figures.band(clock, low, high, scale, name, figures.tint(BLUE, 0.1 + level / 8))
        )
    mean = Line(drawn.steps, drawn.mean)
    traces.append(figures.over_time(clock, mean, scale, "Mean", line={"color": INK, "width": 1.8}))
    if len(drawn.steps) == 1:
        spread = {"mode": "lines+markers", "line": {"width": 6, "color": figures.tint(BLUE, 0.3)}}
        traces = [*(each | spread for each in traces[:-1]), traces[-1] | {"mode": "markers"}]
    values = figures.axis(figures.literal(drawn.name[:30]))
    drawing = figures.figure(traces, figures.time_axis(clock), values, 240, showlegend=False)
    return Chart(drawn.name, "", drawing)


def band_charts(drawn: Sequence[Bands], clock: Clock) -> list[Chart]:
    return [band_chart(each, clock) for each in drawn]
