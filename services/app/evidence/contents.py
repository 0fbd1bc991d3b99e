"""What an evidence file holds. Like the seals, format 1 never changes.

All of it follows from the hedge's number, the log and the sealed rows. So writing and checking walk
the same way, and a check makes the other members anew and compares them byte for byte.
"""

import hashlib
import json
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple

from hedgetree.services.report.evidence import SHOWN_ROWS, Record
from hedgetree.services.store import sealed_rows
from hedgetree.services.store.seals import Seal

FORMAT = 1
MANIFEST, LOG, PAGE = "evidence.json", "log.jsonl", "hedge.html"

_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


class Entry(NamedTuple):
    seq: int
    record_id: int
    at: datetime
    actor: str
    action: str
    subject: str
    seals: str
    previous_hash: str
    hash: str

    def member(self, table: str) -> str:
        return f"rows/{self.record_id}/{table}.copy"

    def line(self) -> bytes:
        fields = self._asdict() | {"at": (self.at - _EPOCH) // _TICK}
        return json.dumps(fields).encode() + b"\n"

    @classmethod
    def from_line(cls, line: bytes) -> "Entry":
        fields = json.loads(line)
        fields["at"] = _EPOCH + fields["at"] * _TICK
        if any(type(fields[name]) is not kind for name, kind in cls.__annotations__.items()):
            raise ValueError("a field has the wrong type")
        return cls(**fields)


Carry = Callable[[Entry, str, Seal, bool], bytes]
"""Moves one seal's bytes into or out of the file, and returns them if its last argument says so."""


def events(hedge: int, log: list[Entry]) -> list[Entry]:
    return [entry for entry in log if entry.subject == f"hedge {hedge}"]


def walk(hedge: int, log: list[Entry], bulk: bool, carry: Carry) -> list[Record]:
    """The hedge's events, oldest first, and then all that they rest on, newest first.

    Of the earlier hedges that its run started from, the events count but not what lies behind them.
    So it is with an earlier version of a series, whose readings a later one shares.
    """
    by_record = {entry.record_id: entry for entry in log}
    own = [entry.record_id for entry in events(hedge, log)]
    pending, found = [(record, True) for record in own], dict[int, Record]()
    followed = set()
    while pending:
        number, follow = pending.pop()
        if number not in found:
            found[number] = _record(by_record[number], bulk, carry)
            lent = (found[number].rows.get(table, []) for table in ("series_kept", "hedge_kept"))
            pending += [(rows[0]["source_id"], False) for rows in lent if rows]
        if follow and number not in followed:
            followed.add(number)
            inputs = found[number].rows.get("record_input", [])
            pending += [(each["input_id"], each["role"] != "hedge") for each in inputs]
    others = sorted(found.keys() - own, key=lambda number: -by_record[number].seq)
    return [found[number] for number in own + others]


def _record(entry: Entry, bulk: bool, carry: Carry) -> Record:
    seals, rows = json.loads(entry.seals), {}
    for table, seal in seals.items():
        if not sealed_rows.is_bulk(table):
            decoded = sealed_rows.decode(table, seal["columns"], carry(entry, table, seal, True))
            rows[table] = list(islice(decoded, None if table == "record_input" else SHOWN_ROWS))
        elif bulk:
            carry(entry, table, seal, False)
    return Record(entry.record_id, entry.seq, entry.at, entry.actor, entry.subject, seals, rows)


def manifest(hedge: int, head: str, bulk: bool, log: bytes, page: bytes) -> bytes:
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in ((LOG, log), (PAGE, page))}
    fields: dict[str, Any] = {"format": FORMAT, "hedge": hedge, "head": head, "bulk": bulk}
    return json.dumps(fields | {"sha256": hashes}, indent=1).encode() + b"\n"
