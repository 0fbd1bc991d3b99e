"""Checking an evidence file. It comes from outside, so nothing in it is trusted."""

import hashlib
import json
import struct
from io import BytesIO
from pathlib import Path

from jinja2 import UndefinedError

from hedgetree.services.app.audit import kept_head
from hedgetree.services.app.evidence import contents
from hedgetree.services.app.evidence.contents import FORMAT, LOG, MANIFEST, PAGE, Entry
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files import archive
from hedgetree.services.files.archive import Archive, MemberError
from hedgetree.services.report.evidence import Record, render
from hedgetree.services.store import verification
from hedgetree.services.store.rows import plain
from hedgetree.services.store.seals import Seal

MOST_READ = 256 * 10**6
"""Bytes held in memory: all but the bulk rows, which are only hashed."""

_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
    *(RecursionError, struct.error, UndefinedError),
)


def check_evidence(session: Session, file: File, *, head: str | None = None) -> Answer:
    """Check every byte of an evidence file, with no database. `ok` is false if one is wrong.

    Without a `head` that was kept elsewhere, this shows only that the file agrees with itself.
    """
    kept = kept_head(head)
    with archive.reading(Path(file)) as opened:
        if not {MANIFEST, LOG, PAGE} & set(opened.names):
            raise InputError(f"{file} is no evidence file: 'hedgetree audit evidence' writes one")
        check = _Check(opened)
        answer = dict.fromkeys(("hedge", "head", "entries", "records", "bulk", "vouched_to"))
        try:
            answer |= check.members(kept)
        except MemberError as error:
            check.found.append(error.args)
        check.found += [(name, "it is there twice") for name in opened.repeated()]
        if not (check.found or opened.is_as_written()):
            check.found.append((Path(file).name, "the ZIP around the members was changed"))
    problems = [{"member": member, "problem": problem} for member, problem in check.found]
    shown: Answer = {"events": []} if problems else {}
    return {"ok": not problems, "file": str(file), **answer, **shown, "problems": problems}


class _Check:
    """A fault that leaves the rest checkable is noted in `found`; any other is raised."""

    def __init__(self, opened: Archive) -> None:
        self.found: list[tuple[str, str]] = []
        self._archive = opened
        self._unread = set(opened.names)
        self._room = MOST_READ

    def members(self, kept: str | None) -> Answer:
        manifest = self._read(MANIFEST)
        hedge, bulk, log_hash = _stated(manifest)
        lines = self._read(LOG)
        log = _chain(lines)
        if hashlib.sha256(lines).hexdigest() != log_hash:
            raise MemberError(LOG, f"it does not match its hash in {MANIFEST}")
        if not (events := contents.events(hedge, log)):
            raise MemberError(MANIFEST, f"it names hedge {hedge}, which is not in the log")
        head, page = log[-1].hash, self._read(PAGE)
        try:
            records = contents.walk(hedge, log, bulk, self._carry)
            expected, told = render(hedge, records, len(log), head, bulk), _told(records, events)
        except _MALFORMED:
            raise MemberError(
                LOG, "it seals rows that cannot be read: it is forged, or by a newer hedgetree"
            ) from None
        if not self.found:
            if page != expected:
                self.found.append((PAGE, "it is not the page that the sealed rows give"))
            if manifest != contents.manifest(hedge, head, bulk, lines, expected):
                self.found.append((MANIFEST, "it was altered"))
            self.found += [(name, "it does not belong here") for name in sorted(self._unread)]
        return {
            "hedge": hedge,
            "head": head,
            "entries": len(log),
            "records": len(records),
            "bulk": bulk,
            "vouched_to": kept and self._vouched(kept, log, events[0]),
            "events": told,
        }

    def _read(self, name: str) -> bytes:
        self._unread.discard(name)
        self._room -= self._archive.size(name)
        if self._room < 0:
            raise InputError(
                f"the file is too large for evidence: with {name}, it holds more than "
                f"{MOST_READ // 10**6} MB beside the bulk rows"
            )
        return b"".join(self._archive.pieces(name))

    def _carry(self, entry: Entry, table: str, seal: Seal, keep: bool) -> bytes:
        name, digest = entry.member(table), hashlib.sha256()
        self._unread.discard(name)
        try:
            data = self._read(name) if keep else b""
            for piece in [data] if keep else self._archive.pieces(name):
                digest.update(piece)
            if digest.hexdigest() != seal["sha256"]:
                raise MemberError(name, f"it does not match the seal of {entry.subject}")
        except MemberError as error:
            if table in ("record", "hedge_event"):
                raise
            self.found.append(error.args)
            return b""
        return data

    def _vouched(self, kept: str, log: list[Entry], first: Entry) -> int | None:
        """The entry that the kept head stands for."""
        seq = next((entry.seq for entry in log if entry.hash == kept), None)
        if seq is None:
            problem = (
                f"no entry has the hash {kept}: the log was rewritten or shortened, "
                "or that head is newer than this file"
            )
        elif seq < first.seq:
            problem = (
                f"the kept head is entry {seq}, so it says nothing of {first.subject}, "
                f"which begins at entry {first.seq}: give a later head"
            )
        else:
            return seq
        self.found.append((LOG, problem))
        return None


def _stated(manifest: bytes) -> tuple[int, bool, str]:
    try:
        fields = json.loads(manifest)
        if fields["format"] != FORMAT:
            raise MemberError(
                MANIFEST, "it states another format: altered, or by a newer hedgetree"
            )
        return int(fields["hedge"]), bool(fields["bulk"]), fields["sha256"][LOG]
    except _MALFORMED:
        raise MemberError(MANIFEST, "it cannot be read") from None


def _chain(lines: bytes) -> list[Entry]:
    log: list[Entry] = []
    try:
        for line in BytesIO(lines):
            if (entry := Entry.from_line(line)).line() != line:
                raise ValueError("not as it was written")
            log.append(entry)
    except _MALFORMED:
        raise MemberError(LOG, f"line {len(log) + 1} was altered") from None
    try:
        broken = verification.broken_links(log)
    except UnicodeError:
        raise MemberError(LOG, "it holds text that is not UTF-8") from None
    if broken:
        raise MemberError(LOG, f"entry {broken[0].seq}: {broken[0].problem}")
    return log


def _told(records: list[Record], events: list[Entry]) -> list[Answer]:
    """What the sealed rows say became of the hedge."""
    return [
        {"seq": each.seq, "at": plain(each.at), "actor": each.actor}
        | {name: plain(row[name]) for name in ("status", "reason")}
        for each in records[: len(events)]
        for row in each.rows.get("hedge_event", [])
    ]
