"""Check a hedge's evidence with nothing but Python's standard library.

    python check_evidence.py FILE [HEAD]

It checks the log, and each member against its seal or hash. Unlike `hedgetree audit check`, it does
not make the page anew, so it prints the hedge's events from the sealed rows themselves.
"""

import hashlib
import io
import json
import struct
import sys
import zipfile
from pathlib import Path

CHAINED = ("previous_hash", "seq", "record_id", "at", "actor", "action", "subject", "seals")
NEEDED = ("record", "record_input", "hedge_event", "hedge_trade", "hedge_kept", "series_kept")


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def require(holds, problem):
    if not holds:
        sys.exit(f"NOT whole: {problem}")


def rows(data, columns):
    """PostgreSQL's binary COPY: a header, then each row as a count and fields with lengths."""
    source = io.BytesIO(data[19:])
    while source.read(2) not in (b"\xff\xff", b""):
        lengths = (int.from_bytes(source.read(4), "big", signed=True) for _ in columns)
        yield dict(zip(columns, (None if n < 0 else source.read(n) for n in lengths), strict=True))


def check(path, kept_head=None):
    archive = zipfile.ZipFile(path)
    manifest, members = json.loads(archive.read("evidence.json")), archive.namelist()
    require(manifest["format"] == 1, "evidence.json states another format")
    for name in ("log.jsonl", "hedge.html"):
        require(sha256(archive.read(name)) == manifest["sha256"][name], f"{name} was altered")

    log, head = [json.loads(line) for line in archive.read("log.jsonl").splitlines()], "0" * 64
    for entry in log:
        require(entry["previous_hash"] == head, f"log.jsonl breaks at entry {entry['seq']}")
        fields = [str(entry[name]).encode() for name in CHAINED]
        head = sha256(b"".join(b"%d:%s" % (len(field), field) for field in fields))
        require(entry["hash"] == head, f"entry {entry['seq']} of log.jsonl was altered")
    require(manifest["head"] == head, "evidence.json states another head")
    events = [entry for entry in log if entry["subject"] == f"hedge {manifest['hedge']}"]
    require(events, "evidence.json names a hedge that is not in the log")
    since = [entry["hash"] for entry in log if entry["seq"] >= events[0]["seq"]]
    require(kept_head in (None, *since), "the kept head is no entry from the hedge on")

    seals = {entry["record_id"]: json.loads(entry["seals"]) for entry in log}
    expected, present = {"evidence.json", "log.jsonl", "hedge.html"}, set(members)

    def table(record, name):
        seal = seals[record].get(name)
        return [*rows(archive.read(f"rows/{record}/{name}.copy"), seal["columns"])] if seal else []

    pending, done = {(entry["record_id"], True) for entry in events}, set()
    while pending:
        record, follow = step = pending.pop()
        done.add(step)
        for name, seal in seals[record].items():
            member = f"rows/{record}/{name}.copy"
            if member in present or name in NEEDED or manifest["bulk"]:
                require(member in present, f"{member} is missing")
                require(sha256(archive.read(member)) == seal["sha256"], f"{member} was altered")
                expected.add(member)
        for row in table(record, "record_input") if follow else []:
            pending |= {(int.from_bytes(row["input_id"], "big"), row["role"] != b"hedge")} - done
        for row in table(record, "series_kept") + table(record, "hedge_kept"):
            pending |= {(int.from_bytes(row["source_id"], "big"), False)} - done
    require(sorted(members) == sorted(expected), f"added: {present - expected or 'a namesake'}")
    whole = Path(path).read_bytes()
    require(sha256(whole[:-64]).encode() == whole[-64:], "the ZIP was changed")

    for entry in events:
        for event in table(entry["record_id"], "hedge_event"):
            print(f"{event['status'].decode()} by {entry['actor']!r}: {event['reason'].decode()!r}")
        trades = table(entry["record_id"], "hedge_trade")
        for kept in table(entry["record_id"], "hedge_kept"):
            source, first, last = (
                int.from_bytes(kept[n], "big") for n in ("source_id", "first", "last")
            )
            trades += table(source, "hedge_trade")[first : last + 1]
        for trade in trades:
            amount, price = struct.unpack(">dd", trade["trade"] + trade["price"])
            month, profile = trade["month"].decode(), trade["profile"].decode()
            months = int.from_bytes(trade.get("months") or b"\1", "big")
            print(f"  {month} {profile} {amount:g} @ {price:g}, for {months} month(s)")
    print(f"The evidence for hedge {manifest['hedge']} is whole. Head: {head}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        check(*sys.argv[1:])
    except Exception as error:
        sys.exit(f"NOT whole: the file cannot be read ({error!r})")
