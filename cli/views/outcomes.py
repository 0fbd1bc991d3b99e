"""A run under a shock, and in hindsight."""

from collections.abc import Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

from hedgetree.cli.views import Answer, page
from hedgetree.cli.views.hedges import co2_units
from hedgetree.services.domain.summaries import TITLES, measures_risk
from hedgetree.services.domain.words import counted, number, percent


def _strategies(answer: Answer, labels: Mapping[str, str]) -> None:
    titles = {name: title for name, title in TITLES.items() if name in answer["strategies"]}
    outcomes = [answer["strategies"][name] for name in titles]
    rows = (
        [label, *(number(each[key], int(key == "percentile")) for each in outcomes)]
        for key, label in labels.items()
    )
    page.table(["", *(f">{title}" for title in titles.values())], rows)


def stress(answer: Answer) -> None:
    page.say(f"Run {answer['run']} under {answer['shock']}, in EUR", "bold")
    labels = {
        "expected_wealth": "Expected wealth",
        "change": "  changed by",
        "margin_call": "Margin call at once",
        "lowest_cash": "Lowest cash",
    }
    _strategies(
        answer,
        labels
        | ({"shortfall": "Shortfall"} if measures_risk(answer["count"], answer["tail"]) else {}),
    )
    later = "Later trades are at the new prices."
    if answer["scope"] != "whole plan":
        later = "They are held until delivery: these scenarios have no model to trade on."
    page.say(
        f"The shock comes just after today's trades, which keep today's prices. {later} A negative "
        f"margin call is received. Lowest cash is the mean of the worst {percent(answer['tail'])} "
        f"of {counted(answer['count'], 'scenario')}.",
        "dim",
    )


def review(answer: Answer) -> None:
    until = datetime.fromisoformat(answer["until"]).astimezone(ZoneInfo(answer["timezone"]))
    page.say(f"Run {answer['run']} in hindsight, up to {until:%Y-%m-%d %H:%M}, in EUR", "bold")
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
    _strategies(answer, labels | ({"forwards": "Result of forwards"} if answer["forwards"] else {}))
    page.say(
        "Each strategy makes its first trades, at the run's prices, and holds them until delivery. "
        f"What was to be expected of that comes from {counted(answer['count'], 'scenario')}.",
        "dim",
    )
    if not answer["complete"]:
        page.say("The history ends early, so the later months and their futures are left out.")
    if stated := answer["stated"]:
        page.say(
            f"With its later trades, evaluation {stated['evaluation']} expected "
            f"{number(stated['expected_wealth'])} EUR of the plan, and "
            f"{number(stated['expected_wealth'] - stated['shortfall'])} EUR in the worst "
            f"{percent(stated['tail'])}."
        )
    if answer["products"]:
        page.heading("The plan's futures")
        rows = (
            [
                f"{row['month']} {row['profile']}",
                *(number(row[key], 2) for key in ("position", "price", "real_price")),
                number(row["result"]),
            ]
            for row in answer["products"]
        )
        page.table(
            ["Product", ">Held\nMW", ">Price\nEUR/MWh", ">Real\nEUR/MWh", ">Result\nEUR"], rows
        )
        co2_units(answer["products"])
