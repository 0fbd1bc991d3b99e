"""JSON as a table: lists side by side, as Energy-Charts gives them, or a list of records."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source, open_text
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import LINE, Column, Origin, Table, composed

_Named = list[tuple[str, str, list[Any]]]
"""Each column's name, unit and cells."""

_TIMES = ("unix_seconds", "xAxisValues")
_UNITS = {"production_types": "MW", "forecast_values": "MW", "countries": "GW"}
"""What Energy-Charts' answers leave to its manual."""


def read_json(file: Source, options: TableOptions) -> Table:
    limits.enforce(file.name, file.size, limits.JSON_BYTES, "bytes of JSON")
    with open_text(file) as source:
        text = source.read()
    limits.enforce(file.name, text.count(","), limits.TABLE_ROWS, "values")
    limits.enforce(file.name, text.count("{") + text.count("["), limits.JSON_NESTS, "records")
    try:
        content = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
        named = _side_by_side(content) or _records(file, content)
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
    times = next((content[k] for k in _TIMES if isinstance(content, dict) and content.get(k)), None)
    if not isinstance(times, list):
        return []
    named: _Named = [("start", "", times)]
    for key, items in content.items():
        if key in _TIMES or not isinstance(items, list) or not items:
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
    """The longest list of records. What is said once above it is a column too."""
    above = content if isinstance(content, dict) else {"": content}
    lists = [v for v in above.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    records = max(lists, key=len, default=[])
    if not all(isinstance(record, dict) for record in records):
        return []
    rows = [_flat(record) for record in records]
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.enforce(file.name, len(names) * len(rows), limits.TABLE_ROWS, "values")
    shared = [k for k in ("unit", "currency") if names and k not in names and _text(above.get(k))]
    named: _Named = [(name, "", [row.get(name) for row in rows]) for name in names]
    return named + [(name, "", [_text(above[name])] * len(rows)) for name in shared]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        is_nested = isinstance(value, dict)
        flat |= {f"{name}.{key}": v for key, v in value.items()} if is_nested else {name: value}
    return flat
