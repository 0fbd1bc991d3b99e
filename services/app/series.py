"""History in."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from hedgetree.services.app.session import (
    Answer,
    File,
    Renames,
    Session,
    saved,
    several,
    stated,
    told,
)
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series import editing as series_edit
from hedgetree.services.files.series.reader import SeriesOptions, SeriesReading, read_series
from hedgetree.services.store import versions
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.series import load_series, series_content

LISTED = 20
"""How many gaps and revised values an answer lists; it counts them all."""


def import_series(
    session: Session,
    name: str,
    files: File | Sequence[File],
    *,
    column: str | Sequence[str] | None = None,
    timezone: str | None = None,
    unit: str | None = None,
    scale: float = 1.0,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    meter: str | None = None,
    sheet: str | None = None,
    rename: Renames = (),
    ignore: Sequence[str] = (),
    where: Sequence[str] = (),
    append: bool = False,
    fill: str | None = None,
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read one quantity's history from files, and say how they were understood."""
    options = stated(column=column, timezone=timezone, unit=unit, scale=scale, sheet=sheet)
    options |= stated(date_order=date_order, decimal=decimal, stamps=stamps, meter=meter)
    read = read_files(name, files, fill=fill, rename=rename, ignore=ignore, where=where, **options)
    return store_series(session, read, append=append, dry_run=dry_run, note=note)


class Read(NamedTuple):
    """The files of an import, as they were read."""

    name: str
    reading: SeriesReading
    options: Answer
    fill: str | None
    sources: tuple[SourceFile, ...]


def read_files(
    name: str,
    files: File | Sequence[File],
    *,
    fill: str | None,
    rename: Renames,
    ignore: Sequence[str],
    where: Sequence[str],
    column: str | Sequence[str] | None = None,
    **others: Any,
) -> Read:
    """The part of an import that needs no store."""
    versions.check_name(name)
    if fill not in (None, "linear", "previous", "week"):
        raise InputError(f"--fill is {fill!r}: choose linear, previous or week")
    names = tuple(several(column or ()))
    options = stated(column=names[0] if len(names) == 1 else names or None, **others)
    options |= told(rename, ignore) | stated(where=tuple(several(where)) or None)
    paths = [Path(file) for file in several(files)]
    with progress.task(f"Reading {name}"):
        reading = read_series(paths, SeriesOptions(**options))
    return Read(name, reading, options, fill, tuple(map(SourceFile.at, paths)))


def store_series(
    session: Session, read: Read, *, append: bool = False, dry_run: bool = False, note: str | None
) -> Answer:
    name, reading, options, fill, sources = read
    understood = {"files": [asdict(each) for each in reading.files]}
    if dry_run and not append:
        series, edits = _edit(reading.series, None, fill)
        return {"name": name, **series_content(series).facts, **understood, **edits}
    with session.database.transaction() as connection:
        # The lock keeps a second append from building on the same old version.
        versions.lock_name(connection, "series", name)
        base = versions.find(connection, "series", name) if append else None
        old = load_series(connection, base.record_id) if base else None
        series, edits = _edit(reading.series, old, fill)
        content = series_content(series, name)
        if dry_run:
            return {"name": name, **content.facts, **understood, **edits}
        provenance = Provenance(
            "series import",
            inputs=(("appended to", base.record_id),) if base else (),
            options=options | stated(fill=fill) | understood | edits,
            files=sources,
            note=note,
        )
        stored = versions.save(connection, session.database.actor, name, content, provenance)
    return saved(*stored) | understood | edits


def _edit(series: Series, old: Series | None, fill: Any) -> tuple[Series, Answer]:
    """Append and fill as asked, and say what that changed and which gaps are left."""
    edits: Answer = {}
    if old is not None:
        series, revised = series_edit.append(old, series)
        listed = [{"time": iso(r.time), "old": r.old, "new": r.new} for r in revised[:LISTED]]
        edits |= {"revised": len(revised), "revisions": listed}
    if fill:
        series, edits["filled"] = series_edit.fill_gaps(series, fill)
    gaps = series_edit.gaps(series)
    edits["gap_count"] = len(gaps)
    edits["gaps"] = [{"from": iso(start), "to": iso(end)} for start, end in gaps[:LISTED]]
    return series, edits
