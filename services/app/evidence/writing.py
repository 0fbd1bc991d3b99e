"""Writing a hedge's evidence."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import Connection, select

from hedgetree.models import metadata
from hedgetree.models.records import audit_entry
from hedgetree.services.app.evidence import contents
from hedgetree.services.app.evidence.contents import LOG, MANIFEST, PAGE, Entry
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.files import archive
from hedgetree.services.report.evidence import render
from hedgetree.services.store import (
    binary_copy,
    book,
    holdings,
    pruning,
    runs,
    samples,
    seals,
    verification,
)
from hedgetree.services.store.rows import driver


def evidence(session: Session, hedge: int, *, out: File, bulk: bool = False) -> Answer:
    """Write a ZIP that shows what a hedge rests on. Bulk rows go in by their hashes, or whole."""
    if session.database.recall().is_lost:
        raise JobError(
            "no evidence is written from a log that went back: see 'hedgetree audit verify'"
        )
    answer = session.read(_write, hedge, Path(out), bulk)
    return {"hedge": hedge, "file": str(out), "bytes": Path(out).stat().st_size, **answer}


def _write(connection: Connection, hedge: int, path: Path, bulk: bool) -> Answer:
    stored = connection.execute(select(*audit_entry.c[Entry._fields]).order_by("seq"))
    log = [Entry(*row) for row in stored]
    if not contents.events(hedge, log):
        raise InputError(f"there is no hedge {hedge}: see 'hedgetree hedge list'")
    own = book.event_records(connection, [hedge])
    if problems := verification.verify_behind(connection, *own).problems:
        raise JobError(
            f"no evidence is written for hedge {hedge}, because {problems[0].subject} was altered: "
            "see 'hedgetree audit verify'"
        )
    run = book.find(connection, hedge).run
    if run is not None and (false := holdings.departures(connection, runs.find(connection, run))):
        raise JobError(f"no evidence is written for run {run}'s hedge, because {false[0]}")
    with archive.writing(path) as add, progress.task("Writing the evidence"):

        def carry(entry: Entry, table: str, seal: seals.Seal, keep: bool) -> bytes:
            pieces = seals.stream(
                driver(connection), table, entry.record_id, seal["columns"], seal["key"]
            )
            if table in pruning.OF_VERSIONS and pruning.is_pruned(connection, entry.record_id):
                pieces = _drawn_again(connection, entry, table, seal)
            data = b"".join(pieces) if keep else b""
            add(entry.member(table), [data] if keep else pieces)
            return data

        records = contents.walk(hedge, log, bulk, carry)
        head = log[-1].hash
        lines, page = b"".join(map(Entry.line, log)), render(hedge, records, len(log), head, bulk)
        add(LOG, [lines])
        add(PAGE, [page])
        add(MANIFEST, [contents.manifest(hedge, head, bulk, lines, page)])
    return {"bulk": bulk, "head": head, "entries": len(log), "records": len(records)}


def _drawn_again(
    connection: Connection, entry: Entry, name: str, seal: seals.Seal
) -> Iterator[memoryview]:
    """The bytes that a pruned sample's seal hashes."""
    table, digest = metadata.tables[name], hashlib.sha256(binary_copy.HEADER)
    yield memoryview(binary_copy.HEADER)
    for block in samples.freed_rows(connection, entry.record_id, table):
        for _, piece in binary_copy.encode(table, block, record_id=entry.record_id):
            digest.update(piece)
            yield piece
    digest.update(binary_copy.TRAILER)
    if digest.hexdigest() != seal["sha256"]:
        raise JobError(
            f"no evidence is written, because {entry.subject} were pruned, and this processor "
            "does not draw them again to the bit: leave out --bulk"
        )
    yield memoryview(binary_copy.TRAILER)
