"""Charts over time: the paper's Figs. 4 to 7, the fans, and a week of dispatch."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.report import figures, wording
from hedgetree.services.report.bundles import Bundle, Clock, Line, joined
from hedgetree.services.report.content import Run
from hedgetree.services.report.courses import Dispatch
from hedgetree.services.report.figures import BLUE, GREY, INK, Chart, Json, axis, figure, tint
from hedgetree.services.report.processes import Branching, Fan, branching, fans
from hedgetree.services.report.wording import Scale

_WIDTHS = ((0.02, 1.0, "under 2 %"), (0.1, 1.8, "2 to 10 %"), (0.3, 3.0, "10 to 30 %"))
_SOURCES = (BLUE, figures.ORANGE, figures.GREEN, "#cc79a7", figures.VERMILION, "#f0e442", GREY)


def process_charts(
    name: str, tree: ScenarioTree | None, paths: ScenarioSet | None
) -> tuple[list[Chart], list[Chart]]:
    """A tree's branching, and the fans of its scenarios; either may be absent."""
    if (process := tree or paths) is None:
        return [], []
    clock = Clock.of(process.steps, process.times, process.timezone)
    shape = [branching_chart(name, branching(tree), clock)] if tree else []
    return shape, [fan_chart(fan, clock) for fan in fans(tree, paths)]


def branching_chart(name: str, tree: Branching, clock: Clock) -> Chart:
    """Fig. 4. A branch is drawn the thicker the more likely it is."""
    traces, least, slant = [], 0.0, clock.steps // 120
    for most, width, label in (*_WIDTHS, (np.inf, 4.5, "30 % or more")):
        branches = [each for each in tree.branches if least <= each.probability < most]
        least = most
        if not branches:
            continue
        lines = [
            Line(
                np.array([max(first - 1, 0), min(first + slant, last), last]),
                np.array([parent_height, height, height]),
            )
            for first, last, height, parent_height, _ in branches
        ]
        trace = figures.over_time(clock, joined(lines), Scale(1, ""), f"Probability {label}")
        trace["customdata"] = figures.packed(np.repeat([b.probability for b in branches], 4))
        trace["hovertemplate"] = "Probability %{customdata:.2%}<br>%{x}<extra></extra>"
        traces.append(trace | {"line": {"color": BLUE, "width": width}})
    leaves = axis("Scenario (leaf number)", showgrid=False, zeroline=False)
    leaves |= {"range": [0.4, tree.leaves + 0.6]} | ({"dtick": 1} if tree.leaves <= 10 else {})
    remark = f"{wording.counted(tree.leaves, 'leaf', 'leaves')}, "
    remark += wording.counted(tree.nodes, "node")
    if tree.drawn < tree.leaves:
        remark += f"; {tree.drawn} evenly spaced leaves are drawn"
    height = 260 if tree.leaves <= 10 else 360
    drawing = figure(traces, figures.time_axis(clock), leaves, height, showlegend=True)
    return Chart(f"Tree {name}", remark, drawing)


def bundle_charts(panels: Sequence[tuple[Run, Bundle]], quantity: str, shape: str) -> list[Chart]:
    """Figs. 5 to 7: a panel per run, all on the same axes. `shape` joins the points."""
    low = min(float(each.low.values.min()) for _, each in panels)
    high = max(float(each.high.values.max()) for _, each in panels)
    scale = Scale.for_axis([low, high], panels[0][0].unit)
    margin = 0.04 * (high - low) or 1.0
    limits = [(low - margin) / scale.divisor, (high + margin) / scale.divisor]
    charts = []
    for run, each in panels:
        traces = _paths(run.clock, each, scale, shape)
        total = each.count + each.left_out
        remark = "" if each.drawn == total else f"{each.drawn} of {total:,} paths. "
        if each.drawn < each.count:
            extent = figures.band(run.clock, each.low, each.high, scale, "Range", tint(BLUE, 0.1))
            traces.insert(0, extent)
        lowest, highest = float(each.low.values.min()), float(each.high.values.max())
        if max(-lowest, highest) < 1e-9:
            remark += "None at any time"
        else:
            remark += f"Lowest {wording.money(lowest, run.unit)}"
            remark += f", highest {wording.money(highest, run.unit)}"
        if each.drawn < total:
            remark += f", in the first {each.count:,} only" if each.left_out else ", in all of them"
        if len({other.subject for other, _ in panels}) > 1:
            remark = f"{run.subject}. {remark}"
        values = axis(f"{quantity} ({scale.unit})", range=limits)
        drawing = figure(traces, figures.time_axis(run.clock), values, 262, showlegend=False)
        charts.append(Chart(f"Run {run.number}: {wording.method(run)}", remark, drawing))
    return charts


def _paths(clock: Clock, paths: Bundle, scale: Scale, shape: str = "linear") -> list[Json]:
    thin = {"color": tint(BLUE, 0.6), "width": 0.9, "shape": shape}
    thick = {"color": INK, "width": 1.8, "shape": shape}
    return [
        figures.over_time(clock, paths.paths, scale, "Scenario", line=thin),
        figures.over_time(clock, paths.mean, scale, "Mean", line=thick),
    ]


def fan_chart(fan: Fan, clock: Clock) -> Chart:
    traces, scale = [], Scale(1, fan.unit, 2)
    if fan.quantiles is not None:
        for level, name in enumerate(("All scenarios", "Middle 90 %", "Middle 50 %")):
            low, high = (Line(fan.steps, fan.quantiles[row]) for row in (level, -1 - level))
            traces.append(figures.band(clock, low, high, scale, name, tint(GREY, 0.14 + level / 9)))
    if fan.tree is not None:
        traces.append(_paths(clock, fan.tree, scale)[0] | {"name": "Tree"})
    known = {"spot": "Spot price", "load": "Power demand", "heat": "Heat demand"}
    known |= {"gas": "Gas price", "co2": "CO₂ price"}
    title = known.get(fan.component.lower(), fan.component)
    remark = f"{fan.period} means".capitalize() if fan.period else "Every step"
    if fan.tree and fan.tree.drawn < fan.tree.count:
        remark += f"; {fan.tree.drawn} of the tree's {fan.tree.count:,} paths"
    values = axis(f"{figures.literal(title[:30])} ({fan.unit})")
    drawing = figure(traces, figures.time_axis(clock), values, 260, showlegend=False)
    return Chart(title, remark, drawing)


def dispatch_charts(week: Dispatch, clock: Clock) -> list[Chart]:
    steps, megawatts = week.first + np.arange(len(week.spot)), Scale(1, "MW", 1)
    assert clock.local is not None
    step = np.diff(clock.local[:2])[0] if clock.steps > 1 else calendar.HOUR
    ends = clock.local[steps[[0, -1]]] + np.array([-1, 1]) * step // 2
    hours = figures.time_axis(clock) | {"range": [str(end) for end in ends]}
    assets = [name for name in {**week.heat, **week.power} if name != "Spot market"]
    colours = dict(zip(assets, cycle(_SOURCES))) | {"Spot market": figures.SKY}
    stairs = {"color": INK, "width": 1.5, "shape": "hvh"}

    def chart(title: str, remark: str, traces: list[Json], label: str, height: int) -> Chart:
        settings = {"barmode": "relative", "bargap": 0, "showlegend": len(traces) > 1}
        drawing = figure(traces, hours, axis(label), height, **settings)
        return Chart(title, remark, drawing)

    def stack(sources: dict[str, Line], demand: Line) -> list[Json]:
        bars = []
        for name, line in sources.items():
            marker = {"color": colours[name]}
            bar = figures.over_time(clock, line, megawatts, figures.literal(name), marker=marker)
            del bar["mode"]
            bars.append(bar | {"type": "bar"})
        return [*bars, figures.over_time(clock, demand, megawatts, "Demand", line=stairs)]

    spot = figures.over_time(
        clock, Line(steps, week.spot), Scale(1, "EUR/MWh", 2), "Spot price", line=stairs
    )
    power = stack({n: Line(steps, mw) for n, mw in week.power.items()}, Line(steps, week.load))
    charts = [
        chart("Spot price", "", [spot], "EUR/MWh", 160),
        chart("Power", "Below zero, power is sold", power, "Power (MW)", 220),
    ]
    if week.demand is not None:
        heat = stack({n: Line(steps, mw) for n, mw in week.heat.items()}, Line(steps, week.demand))
        charts.append(
            chart(
                "Heat", "Below zero, a store charges" if week.levels else "", heat, "Heat (MW)", 200
            )
        )
    if week.levels:
        levels = [
            figures.over_time(
                clock,
                Line(steps, mwh),
                Scale(1, "MWh", 1),
                figures.literal(name),
                line={"color": colours[name]},
            )
            for name, mwh in week.levels.items()
        ]
        charts.append(
            chart("Stores", ", ".join(week.levels) * (len(levels) == 1), levels, "Level (MWh)", 180)
        )
    return charts
