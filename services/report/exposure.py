"""Charts of what a hedge book holds beside what a run needs."""

from hedgetree.services.domain.products import PROFILES
from hedgetree.services.report import wording
from hedgetree.services.report.content import Exposure, OpenMonth
from hedgetree.services.report.figures import BLUE, INK, SKY, Chart, Json, axis, figure

_TITLES = {"base": "Base", "peak": "Peak, on top of base", "gas": "Gas", "co2": "CO2"}


def exposure_charts(exposure: Exposure) -> list[Chart]:
    by_profile = {p: [m for m in exposure.months if m.profile == p] for p in PROFILES}
    return [_chart(profile, months) for profile, months in by_profile.items() if months]


def _chart(profile: str, months: list[OpenMonth]) -> Chart:
    unit = "t/h" if profile == "co2" else "MW"

    def trace(name: str, values: list[float], **style: object) -> Json:
        return {
            "name": name,
            "x": [wording.month(each.month) for each in months],
            "y": values,
            "hovertemplate": f"{name}: %{{y:,.2f}} {unit}<extra></extra>",
            **style,
        }

    booked = [month.held - month.approved for month in months]
    traces = [trace("Booked", booked, type="bar", marker={"color": BLUE})]
    if any(month.approved for month in months):
        approved = [month.approved for month in months]
        # What an approval takes off a bar is hollow, so that the filled part ends at what is held.
        fills = ["white" if a * b < 0 else SKY for a, b in zip(approved, booked, strict=True)]
        marker = {"color": fills, "line": {"color": SKY, "width": 1}}
        bars = trace("Approved, not booked", approved, type="bar", base=booked, marker=marker)
        hover = f"With approvals: %{{customdata:,.2f}} {unit}<extra></extra>"
        traces.append(bars | {"customdata": [m.held for m in months], "hovertemplate": hover})
    dash = {"symbol": "line-ew", "size": 22, "line": {"color": INK, "width": 2.5}}
    traces.append(
        trace("Need", [m.need for m in months], type="scatter", mode="markers", marker=dash)
    )
    largest = max(months, key=lambda month: abs(month.need - month.held))
    side = "to buy" if largest.need >= largest.held else "to sell"
    remark = (
        f"Most open in {wording.month(largest.month)}: "
        f"{wording.number(abs(largest.need - largest.held), 1)} {unit} {side}"
    )
    axes = axis("Delivery month", type="category", showgrid=False), axis(f"Position ({unit})")
    drawing = figure(traces, *axes, 280, barmode="overlay", bargap=0.45, showlegend=True)
    return Chart(_TITLES[profile], remark, drawing)
