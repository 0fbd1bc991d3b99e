"""The readable page of an evidence file.

A check makes the page anew and compares its bytes, so what this gives for the same rows must never
change. That is why it shares no wording or style with the report, and shows any table as it is.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

SHOWN_ROWS = 500

_TITLES = {
    "hedge_trade": "Trades: MW bought, or sold if negative, at EUR/MWh (CO2: t/h at EUR/t). "
    "Each delivers in its month, or for so many months from then",
    "hedge_kept": "Beside any trades shown here, it keeps those from first to last "
    "(counted from 0) of the earlier event with the record source_id",
    "series_kept": "It keeps the readings from first to last of the record source_id",
    "evaluation_outcome": "The plan beside no hedge and the volume hedge, in EUR. The shortfall is "
    "expected wealth less the mean of the worst cases; low and high bound the sampling error",
    "run_holding": "Held before the run: MW (CO2: t/h)",
    "run_product": "The run's first trades: MW at EUR/MWh (CO2: t/h at EUR/t)",
    "run_result": "The result on the run's own scenarios, which understate the real risk",
}
_TOLD_APART = ("record", "record_input", "record_file", "hedge_event")

Row = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """A log entry, with the first rows of each of its tables that are not bulk."""

    id: int
    seq: int
    at: datetime
    actor: str
    subject: str
    seals: dict[str, Any]
    rows: dict[str, list[Row]]


@cache
def _template() -> Template:
    templates = Environment(
        loader=PackageLoader("hedgetree.services.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {"cell": _cell, "flat": _flat, "tables": _tables}
    return templates.get_template("evidence.html")


def render(hedge: int, records: list[Record], entries: int, head: str, bulk: bool) -> bytes:
    page = _template().render(
        hedge=hedge,
        events=[each for each in records if each.subject == f"hedge {hedge}"],
        grounds=[each for each in records if each.subject != f"hedge {hedge}"],
        subjects={each.id: each.subject for each in records},
        entries=entries,
        head=head,
        bulk=bulk,
    )
    return page.encode(errors="replace")


def _tables(record: Record) -> Iterator[tuple[str, int, list[Row]]]:
    """Title, sealed row count and rows, with the best-known tables first."""
    for table in sorted(record.rows, key=lambda name: (name not in _TITLES, name)):
        if table not in _TOLD_APART and (stored := record.rows[table]):
            filled = [name for name in stored[0] if any(row[name] is not None for row in stored)]
            names = [name for name in filled if name not in ("record_id", "position")]
            rows = [{name: row[name] for name in names} for row in stored]
            yield _TITLES.get(table, f"Table {table}"), record.seals[table]["rows"], rows


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flat(each, f"{path}.{key}" if path else key)
    elif value not in (None, []):
        yield path, value


def _cell(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool() | list() | dict():
            return json.dumps(value, ensure_ascii=False, default=str)
        case float() if abs(value) >= 1000:
            return f"{value:,.2f}"
        case float() if abs(value) >= 1:
            return f"{value:,.4f}".rstrip("0").rstrip(".")
        case float():
            return f"{value + 0:.5g}"
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S} UTC"
    return str(value)
