"""Series, to and from their tables."""

from typing import Any

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select, text

from hedgetree.models import inputs
from hedgetree.services.domain.arrays import Bools
from hedgetree.services.domain.calendar import HOUR, iso, local_text
from hedgetree.services.domain.series import Series
from hedgetree.services.store import binary_copy
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver
from hedgetree.services.store.sharing import shared_runs
from hedgetree.services.store.versions import Content

FEWEST_SHARED, MOST_OWN = 1000, 1 / 16
"""With ten years of hours and a new week each time, a version is stored whole twice a year."""

_SOURCE = """
SELECT coalesce((SELECT min(source_id) FROM series_kept WHERE record_id = v.record_id), record_id)
FROM version v WHERE kind = 'series' AND name = :name ORDER BY version DESC LIMIT 1"""


def series_content(series: Series, name: str | None = None) -> Content:
    """The next version of a `name` stores only the readings that differ, if they are few."""

    def write(record: Record) -> None:
        record.insert(inputs.series, unit=series.unit, timezone=series.timezone)
        source = record.connection.scalar(text(_SOURCE), {"name": name})
        own = slice(None) if source is None else ~_share(record, series, source)
        readings = {"time": series.times, "seconds": series.seconds, "value": series.values}
        if len(series.times[own]):
            record.copy(inputs.series_reading, [{k: v[own] for k, v in readings.items()}])

    found = digest(["series", series.unit], series.times, series.seconds, series.values)
    facts = _daily_facts(series) if series.is_daily else _hourly_facts(series)
    return Content("series", found, facts, write)


def _share(record: Record, series: Series, source: int) -> Bools:
    """Name the readings that the source has too, bit for bit, and return which those are."""
    old = load_series(record.connection, source)
    places = np.searchsorted(old.times, series.times).clip(max=len(old.times) - 1)
    is_same: Bools = (old.times[places] == series.times) & (old.seconds[places] == series.seconds)
    is_same &= old.values[places] == series.values
    is_same &= np.signbit(old.values[places]) == np.signbit(series.values)
    runs = shared_runs(np.where(is_same, places, -1), FEWEST_SHARED, MOST_OWN)
    spans = ({"first": iso(old.times[run.first]), "last": iso(old.times[run.last])} for run in runs)
    record.insert_rows(inputs.series_kept, ({"source_id": source, **span} for span in spans))
    return is_same & bool(runs)


def _daily_facts(series: Series) -> dict[str, Any]:
    """Figures over the days given."""
    dates = series.dates
    holes = np.diff(dates).astype(np.int64) - 1
    return {
        "days": len(dates),
        "missing_days": int(holes.sum()),
        "longest_gap_days": int(holes.max(initial=0)),
        "first": str(dates[0]),
        "last": str(dates[-1]),
        "mean": float(series.values.mean()),
        "minimum": float(series.values.min()),
        "maximum": float(series.values.max()),
        "unit": series.unit or None,
        "timezone": series.timezone,
        "readings": len(dates),
        "day_starts": local_text(series.times[0], series.timezone)[-5:],
    }


def _hourly_facts(series: Series) -> dict[str, Any]:
    """Figures over the complete hours."""
    hours, means = series.hourly()
    some = len(hours) > 0
    return {
        "hours": len(hours),
        "missing_hours": int((hours[-1] - hours[0]) // HOUR) + 1 - len(hours) if some else 0,
        "first": iso(hours[0]) if some else None,
        "last": iso(hours[-1]) if some else None,
        "mean": float(means.mean()) if some else None,
        "minimum": float(means.min()) if some else None,
        "maximum": float(means.max()) if some else None,
        "unit": series.unit or None,
        "timezone": series.timezone,
        "readings": len(series.times),
        "resolution_minutes": (np.unique(series.seconds) / 60).tolist(),
    }


def load_series(connection: Connection, record_id: int) -> Series:
    head = connection.execute(select(inputs.series).filter_by(record_id=record_id)).one()
    query = SQL(
        """SELECT time, seconds, value FROM series_reading WHERE record_id = {0}
           UNION ALL
           SELECT time, seconds, value FROM series_kept k JOIN series_reading x
               ON x.record_id = k.source_id AND time BETWEEN first AND last WHERE k.record_id = {0}
           ORDER BY time"""
    )
    times, seconds, values = binary_copy.read(
        driver(connection), query.format(record_id), "time", "i4", "f8"
    )
    return Series(times, seconds, values, head.unit, head.timezone)
