import hashlib
import json
import random
import runpy
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

from hedgetree.services import InputError, Workspace
from hedgetree.services.app.evidence import checking
from hedgetree.services.files import archive
from support.commands import answer, invoke
from support.shared_data import ROOT

SAMPLE = Path(__file__).with_name("format-1.zip")
"""Hedge 1 of the released sample store. Every later release must pass it."""
SCRIPT = ROOT / "examples/check_evidence.py"
NO_STORE = "postgresql:///none?host=/nonexistent"

check = Workspace(NO_STORE).check_evidence
by_script = runpy.run_path(str(SCRIPT))["check"]

with zipfile.ZipFile(SAMPLE) as opened:
    MEMBERS = {name: opened.read(name) for name in opened.namelist()}
HASHES = [json.loads(line)["hash"] for line in MEMBERS["log.jsonl"].splitlines()]


@pytest.fixture
def forge(tmp_path):
    """Pack other members as hedgetree would, so that only their content can give them away."""

    def packed(changes, mend_manifest=False):
        members = MEMBERS | changes
        if mend_manifest:
            for name in ("hedge.html", "log.jsonl"):
                old, new = (
                    hashlib.sha256(m[name]).hexdigest().encode() for m in (MEMBERS, members)
                )
                members["evidence.json"] = members["evidence.json"].replace(old, new)
        with archive.writing(tmp_path / "forged.zip") as add:
            for name, data in members.items():
                if data is not None:
                    add(name, [data])
        return tmp_path / "forged.zip"

    return packed


def named(file, **options):
    found = check(file, **options)
    assert found["ok"] == (not found["problems"])
    return [each["member"] for each in found["problems"]]


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


def test_the_first_format_checks_with_no_database_and_with_the_standard_library(forge):
    found = answer(NO_STORE, "audit", "check", SAMPLE, "--head", HASHES[-1])
    assert [event["status"] for event in found["events"]] == ["approved", "booked"]
    assert "give --head" in invoke(NO_STORE, "audit", "check", SAMPLE).stdout
    assert named(forge({})) == []
    printed = subprocess.check_output([sys.executable, "-IS", SCRIPT, SAMPLE, HASHES[-1]])
    assert b"2023-02 base 20 @ 91.5" in printed


def test_each_member_is_named_when_altered_or_missing(forge):
    for name, data in MEMBERS.items():
        assert named(forge({name: None})) == [name]
        altered = forge({name: flipped(data, len(data) - 4 if "rows" in name else 9)})
        assert named(altered) == [name] or name in str(check(altered)["problems"])
        with pytest.raises((SystemExit, KeyError)):
            by_script(altered)


def test_a_page_that_lies_is_caught_even_if_the_manifest_agrees(forge):
    lie = MEMBERS["hedge.html"].replace(b"91.5", b"81.5")
    assert named(forge({"hedge.html": lie}, mend_manifest=True))[0] == "hedge.html"


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"hedge 1", b"hedge 2"), (b'"seq": 3', b'"seq": "3"'), (b'"seq": 3', b'"seq":  3')],
)
def test_an_altered_log_is_caught_even_if_the_manifest_agrees(forge, old, new):
    log = MEMBERS["log.jsonl"].replace(old, new)
    assert named(forge({"log.jsonl": log}, mend_manifest=True)) == ["log.jsonl"]


def test_nothing_can_be_added(forge, tmp_path):
    assert named(forge({"../note.txt": b"approved"})) == ["../note.txt"]
    assert named(forge({"evidence.json": MEMBERS["evidence.json"] + b" "})) == ["evidence.json"]
    hidden = b"hidden" + SAMPLE.read_bytes()[:-64]
    (tmp_path / "more.zip").write_bytes(hidden + hashlib.sha256(hidden).hexdigest().encode())
    assert named(tmp_path / "more.zip") == ["more.zip"]
    with (
        zipfile.ZipFile(twice := forge({}), "a") as again,
        pytest.warns(UserWarning, match="Duplicate"),
    ):
        again.writestr("hedge.html", MEMBERS["hedge.html"])
    assert named(twice) == ["hedge.html"]


def test_no_bit_of_the_file_can_flip(tmp_path):
    whole, file = SAMPLE.read_bytes(), tmp_path / "flipped.zip"
    ending = range(len(whole) - 86, len(whole) - 62, 2)
    for place in [10, *random.Random(1).sample(range(len(whole)), 20), *ending]:
        file.write_bytes(flipped(whole, place))
        with suppress(InputError):
            assert named(file)


def test_a_kept_head_must_be_in_the_log_and_reach_the_hedge():
    approved = check(SAMPLE)["events"][0]["seq"]
    assert named(SAMPLE, head="f" * 64) == ["log.jsonl"]
    assert named(SAMPLE, head=HASHES[approved - 2]) == ["log.jsonl"]
    result = invoke(NO_STORE, "audit", "check", SAMPLE, "--head", HASHES[approved - 1])
    assert result.exit_code == 0
    assert "does not vouch" in result.stdout
    with pytest.raises(SystemExit):
        by_script(SAMPLE, HASHES[approved - 2])


def test_damaged_and_oversized_files_are_refused(forge, tmp_path, monkeypatch):
    def refused(file, said):
        with pytest.raises(InputError, match=said):
            check(file)

    file = tmp_path / "bad.zip"
    refused(file, "no such file")
    file.write_bytes(SAMPLE.read_bytes()[:-200])
    refused(file, "cut short")
    with file.open("r+b") as sparse:
        sparse.truncate(archive.MOST_BYTES + 1)
    refused(file, "too large")
    with zipfile.ZipFile(file, "w") as other:
        other.writestr("notes.txt", "")
    refused(file, "no evidence file")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as bomb:
        bomb.writestr("log.jsonl", bytes(21 * 10**6))
    refused(file, "too large")
    assert named(forge({"evidence.json": b"[" * 100_000})) == ["evidence.json"]
    monkeypatch.setattr(checking, "MOST_READ", 1000)
    refused(SAMPLE, "too large")
