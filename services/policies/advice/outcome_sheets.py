"""A run under a shock and in hindsight, as the terminal and the pages show it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from hedgetree.services.domain.summaries import TITLES, measures_risk
from hedgetree.services.domain.words import counted, number, percent


class Table(NamedTuple):
    """Each cell as text. All columns but the first hold numbers, and a heading's second line is
    its unit. A row whose name is indented is a part of the one above."""

    headings: list[str]
    rows: list[list[str]]


class OutcomeSheet(NamedTuple):
    """The `legend` says how to read the `figures`, and the `remarks` what else to know."""

    title: str
    figures: Table
    legend: str
    remarks: list[str]
    futures: Table | None = None


def stress_sheet(answer: Mapping[str, Any]) -> OutcomeSheet:
    """From what `run stress` answers."""
    labels = {
        "expected_wealth": "Expected wealth",
        "change": "  changed by",
        "margin_call": "Margin call at once",
        "lowest_cash": "Lowest cash",
    }
    if measures_risk(answer["count"], answer["tail"]):
        labels["shortfall"] = "Shortfall"
    later = "Later trades are at the new prices."
    if answer["scope"] != "whole plan":
        later = "They are held until delivery: these scenarios have no model to trade on."
    return OutcomeSheet(
        f"Run {answer['run']} under {answer['shock']}, in EUR",
        _strategies(answer, labels),
        f"The shock comes just after today's trades, which keep today's prices. {later} A negative "
        f"margin call is received. Lowest cash is the mean of the worst {percent(answer['tail'])} "
        f"of {counted(answer['count'], 'scenario')}.",
        [],
    )


def review_sheet(answer: Mapping[str, Any]) -> OutcomeSheet:
    """From what `run review` answers."""
    until = datetime.fromisoformat(answer["until"]).astimezone(ZoneInfo(answer["timezone"]))
    labels = {
        "expected_wealth": "Expected wealth",
        "from_prices": "  + prices",
        "from_volumes": "  + volumes",
        "from_hedge": "  + the hedge",
        "realised_wealth": "Realised wealth",
        "percentile": "Its percentile",
        "low": "5 % of scenarios below",
        "high": "5 % of scenarios above",
        "futures": "Result of the futures",
    }
    if answer["forwards"]:
        labels["forwards"] = "Result of forwards"
    remarks = []
    if not answer["complete"]:
        remarks.append(
            "The history ends early, so the later months and their futures are left out."
        )
    if stated := answer["stated"]:
        remarks.append(
            f"With its later trades, evaluation {stated['evaluation']} expected "
            f"{number(stated['expected_wealth'])} EUR of the plan, and "
            f"{number(stated['expected_wealth'] - stated['shortfall'])} EUR in the worst "
            f"{percent(stated['tail'])}."
        )
    return OutcomeSheet(
        f"Run {answer['run']} in hindsight, up to {until:%Y-%m-%d %H:%M}, in EUR",
        _strategies(answer, labels),
        "Each strategy makes its first trades, at the run's prices, and holds them until delivery. "
        f"What was to be expected of that comes from {counted(answer['count'], 'scenario')}.",
        remarks,
        _futures(answer["products"]) if answer["products"] else None,
    )


def _strategies(answer: Mapping[str, Any], labels: Mapping[str, str]) -> Table:
    titles = {name: title for name, title in TITLES.items() if name in answer["strategies"]}
    outcomes = [answer["strategies"][name] for name in titles]
    rows = [
        [label, *(number(each[key], int(key == "percentile")) for each in outcomes)]
        for key, label in labels.items()
    ]
    return Table(["", *titles.values()], rows)


def _futures(products: list[Mapping[str, Any]]) -> Table:
    rows = [
        [
            f"{row['month']} {row['profile']}{' (t/h, EUR/t)' if row['profile'] == 'co2' else ''}",
            *(number(row[key], 2) for key in ("position", "price", "real_price")),
            number(row["result"]),
        ]
        for row in products
    ]
    return Table(["Product", "Held\nMW", "Price\nEUR/MWh", "Real\nEUR/MWh", "Result\nEUR"], rows)
