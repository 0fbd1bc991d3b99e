"""JSON as a table: lists side by side, as Energy-Charts gives them, or a list of rows."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source, open_text
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import LINE, Column, Origin, Table, composed

_Named = list[tuple[str, str, list[Any]]]
"""Each column's name, unit and cells."""

_TIMES = re.compile(r"unix_seconds|xAxisValues( \(.*\))?")
_SAID_ONCE = ("unit", "uom", "currency")
_UNITS = {"production_types": "MW", "forecast_values": "MW", "countries": "GW"}
"""What Energy-Charts' answers leave to its manual."""


def read_json(file: Source, options: TableOptions) -> Table:
    limits.enforce(file.name, file.size, limits.JSON_BYTES, "bytes of JSON")
    with open_text(file) as source:
        text = source.read()
    limits.enforce(file.name, text.count(","), limits.TABLE_ROWS, "values")
    limits.enforce(file.name, text.count("{") + text.count("["), limits.JSON_NESTS, "records")
    try:
        if re.match(r"\{.*\}\n+\{", text):  # A record a line.
            text = "[" + re.sub(r"\}(?=\n+\{)", "},", text) + "]"
        content = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
        named = _side_by_side(content) or _records(file, content)
        limits.enforce(file.name, len(named), options.most_columns, "columns")
        cells = [pl.Series(list(map(_cell, each)), dtype=pl.String) for _, _, each in named]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}, character {error.colno}: the JSON is cut off or "
            "damaged, so download it again"
        ) from None
    except (RecursionError, UnicodeError):
        named = []
    if not named:
        raise InputError(
            f"{file} holds JSON, but neither Energy-Charts' lists nor a list of records: "
            "download the data as CSV"
        )
    for name, _, each in named:
        if len(each) != len(named[0][2]):
            raise InputError(
                f"{file} has {len(named[0][2]):,} times, but {len(each):,} values of "
                f"{name[:80]!r}: download it again"
            )
    if isinstance(content, dict) and "meta_data" in content and not getattr(options, "unit", None):
        progress.notice(
            f"{file}: SMARD's JSON names no unit: give --unit MWh for load and generation, or "
            "--unit EUR/MWh for prices"
        )
    columns = tuple(
        Column(index, _name(name), (f"[{_name(unit)}]",) if unit else ())
        for index, (name, unit, _) in enumerate(named)
    )
    frame = pl.DataFrame({c.key: each for c, each in zip(columns, cells, strict=True)})
    frame = frame.with_columns(pl.Series(LINE, np.arange(frame.height) + 1))
    origin = Origin(file.name, "json", source.encoding)
    return Table(origin, replace(options, decimal=options.decimal or "."), columns, frame)


def _name(text: str) -> str:
    return composed(text[:200].encode(errors="replace").decode()).strip()


def _cell(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)[:60]


def _side_by_side(content: Any) -> _Named:
    """The times, and every list of values, be it a field or an entry `{"name": …, "data": …}`."""
    if isinstance(content, list) and content and isinstance(content[0], dict):
        content = {"xAxisValues": content[0].get("xAxisValues"), "series": content}
    fields = content if isinstance(content, dict) else {}
    times = next((v for k, v in fields.items() if _TIMES.fullmatch(k) and v), None)
    if not isinstance(times, list):
        return []
    named: _Named = [("start", "", times)]
    for key, items in content.items():
        if _TIMES.fullmatch(key) or not isinstance(items, list) or not items:
            continue
        unit = _text(content.get("unit")) or _UNITS.get(key, "")
        if not isinstance(items[0], dict):
            named.append((key, unit, items))
        for item in items:
            if isinstance(item, dict) and isinstance(item.get("data"), list) and item["data"]:
                name = _text(item.get("name"))
                own = "%" if re.search(r"(?i)\bshare\b", name) else _text(item.get("unit"))
                named.append((name, own or unit, item["data"]))
    return named


def _text(value: Any) -> str:
    """A text, or the English one of several."""
    value = value[0] if isinstance(value, list) and value else value
    value = value.get("en") if isinstance(value, dict) else value
    return value if isinstance(value, str) else ""


def _records(file: Source, content: Any) -> _Named:
    """The longest list of rows. A unit that is said once above it is a column too."""
    above = _flat(content) if isinstance(content, dict) else {"": content}
    lists = [v for v in above.values() if isinstance(v, list) and v]
    records = max((v for v in lists if isinstance(v[0], dict | list)), key=len, default=[])
    if records and all(isinstance(record, list) for record in records):
        named = _unnamed_rows(above, records)
    elif all(isinstance(record, dict) for record in records):
        rows = [_flat(record) for record in records]
        names = list(dict.fromkeys(name for row in rows for name in row))
        limits.enforce(file.name, len(names) * len(rows), limits.TABLE_ROWS, "values")
        named = [(name, "", [row.get(name) for row in rows]) for name in names]
    else:
        return []
    for key, value in above.items():
        name = key.rpartition(".")[2].lower()
        is_new = named and all(name != known.lower() for known, _, _ in named)
        if name in _SAID_ONCE and is_new and _text(value):
            named.append((name, "", [_text(value)] * len(records)))
    return named


def _unnamed_rows(above: dict[str, Any], rows: list[list[Any]]) -> _Named:
    """Rows under a list of names, as EEX and pandas give them, or SMARD's times with values."""
    names = above.get("header") or above.get("columns") or ["start", "value"]
    if not isinstance(names, list) or any(len(row) != len(names) for row in rows):
        return []
    named: _Named = [(_text(n), "", [row[i] for row in rows]) for i, n in enumerate(names)]
    index = above.get("index")
    return [("", "", index), *named] if isinstance(index, list) else named


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        is_nested = isinstance(value, dict)
        flat |= {f"{name}.{key}": v for key, v in value.items()} if is_nested else {name: value}
    return flat
