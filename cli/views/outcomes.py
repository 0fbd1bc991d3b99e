"""A run under a shock, and in hindsight."""

from hedgetree.cli.views import Answer, page
from hedgetree.services.policies.advice.outcome_sheets import (
    OutcomeSheet,
    Table,
    review_sheet,
    stress_sheet,
)


def stress(answer: Answer) -> None:
    _sheet(stress_sheet(answer))


def review(answer: Answer) -> None:
    _sheet(review_sheet(answer))


def _sheet(sheet: OutcomeSheet) -> None:
    page.say(sheet.title, "bold")
    _table(sheet.figures)
    page.say(sheet.legend, "dim")
    for remark in sheet.remarks:
        page.say(remark)
    if sheet.futures:
        page.heading("The plan's futures")
        _table(sheet.futures)


def _table(table: Table) -> None:
    first, *others = table.headings
    page.table([first, *(f">{heading}" for heading in others)], table.rows)
