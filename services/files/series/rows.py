"""Which rows of a table hold the series: one area, one auction, one meter."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Bools
from hedgetree.services.files.tables.numbers import holds_numbers
from hedgetree.services.files.tables.table import Column, Table, listing, option
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.time_columns import Timeline

_KEY_WORD = re.compile(r"(?i)area|zone\b|sequence|region|country|meter|zählpunkt|obis|gebiet")
_MOST_GROUPS = 100
_QUARTER_HOURS_COUPLED = np.datetime64("2025-09-30T22:00", "s").astype(np.int64)
"""Before then, the coupled day-ahead auction had hours, and quarter-hours were another's."""


def coupled_auction(table: Table, timeline: Timeline, present: Bools, values: Column) -> Bools:
    """ENTSO-E lists other auctions beside the coupled day-ahead one; the rows less theirs."""
    kept = np.ones(table.height, dtype=bool)
    is_prices = any(column.name == "price" for column in table.columns) and bool(table.keys)
    contracts = [table.distinct(key) for key in table.keys if key.name == "contract"]
    if contracts == [["A07"]] and is_prices:
        table.notice("its prices are those of intraday auctions (contract A07), not day-ahead")
    if contracts == [["A07"]] or "intraday" in values.heading:
        return kept
    for column in sorted(table.columns[:50], key=lambda column: column.name != "contract"):
        if column in table.keys and not is_prices:
            continue
        if column.name == "contract" and column in table.keys:
            usual, other = "^A01$", "^A07$"
        elif column.name == "resolution" and column in table.keys:
            usual, other = "^PT(60M|1H)$", "^PT15M$"
        elif column.is_called(("sequence",)):
            word = "" if column in table.keys else "Sequence "
            usual, other = f"{word}1$|^none$|^Without", f"{word}[2-9]$"
        else:
            continue
        text, wall = table.text(column).fill_null(""), timeline.stamps.wall
        is_usual, is_other = (text.str.contains(p).to_numpy() & kept for p in (usual, other))
        if column.name == "resolution":
            is_other &= wall < _QUARTER_HOURS_COUPLED
        is_mixed = column.name == "contract" and is_usual.any() and is_other.any()
        if is_mixed or np.isin(wall[is_other & present], wall[is_usual & present]).any():
            kept &= ~is_other
            table.notice(
                f"took the coupled day-ahead auction, where {column.label!r} is "
                f"{text.filter(is_usual)[0]!r}; for the other {is_other.sum():,} rows, give "
                + option("--where", f"{column.label}={text.filter(is_other)[0]}")
            )
        elif column.is_called(("sequence",)) and (is_other & present).any():
            table.notice(
                f"{text.filter(is_other)[0]!r} in {column.label!r} is not the coupled "
                "day-ahead auction, which is 1"
            )
    return kept


def single_group(
    table: Table, timeline: Timeline, present: Bools, others: Sequence[Column]
) -> Bools:
    """The rows of the one area, auction or meter that has values; several are refused."""
    wall = timeline.stamps.wall
    plain = ~zones.instants(wall, zones.calendar_zone(table, timeline.zone)).doubled
    moments = pl.Series("moment", wall - np.maximum(timeline.stamps.offset, 0))
    repeats = int(plain.sum()) - moments.filter(plain).n_unique()
    rows = np.ones(table.height, dtype=bool)
    for column in sorted(others, key=lambda c: (c.name != "flow", not _KEY_WORD.search(c.name))):
        is_known = column in table.keys
        is_key = is_known or bool(
            _KEY_WORD.search(column.name) and not holds_numbers(table, column)
        )
        is_varied = table.cells[column.key].n_unique() > _MOST_GROUPS
        if not is_known and (table.keys or is_varied or not (repeats or is_key)):
            continue
        text = table.text(column).fill_null("")
        groups = text.filter(present).unique().sort().to_list()
        left = int(plain.sum()) - pl.DataFrame([moments, text]).filter(plain).n_unique()
        separates = left < repeats and (
            is_known or repeats > table.height / (1000 if is_key else 10)
        )
        # Opposite flows are two series even if they take turns.
        separates |= is_known and column.name in ("flow", "direction") and len(groups) > 1
        if is_known and groups == ["consumption"]:
            table.notice("its values are what the plants consume, not what they generate")
        if separates and len(groups) == 1:
            rows &= (text == groups[0]).to_numpy()
        elif separates and (is_key or len(groups) <= table.height / 2):
            usual = "generation" if "generation" in groups else groups[0]
            raise table.error(
                f"it holds a series for each {column.label!r} ({listing(groups)}): choose one, "
                f"as in {option('--where', f'{column.label}={usual}')}"
            )
        elif is_key and len(groups) > 1 and column.name != "resolution":
            table.notice(f"the rows differ in {column.label!r} ({listing(groups)}); --where picks")
    return rows
