"""Damaged messages and archives are read or refused with a message, and never crash."""

import gzip
import io
import os
import random
import re
import zipfile

import numpy as np
import pytest

from hedgetree.services import InputError
from support.files import read
from support.messages import document, energy_charts, interchange, load_curve, time_series

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
CSV = b"date,gas\n2024-01-15,30.5\n2024-01-16,31\n2024-01-18,29\n"
ZIP = io.BytesIO()
with zipfile.ZipFile(ZIP, "w") as archive:
    archive.writestr(zipfile.ZipInfo("a.csv"), CSV, zipfile.ZIP_DEFLATED)
SAMPLES = {
    "xml": document(time_series({1: 80, 3: 9.5}, 30, curve="A03")).encode(),
    "mscons": interchange(load_curve(["220:250", "67:1.5:KWH", "20:0"])).encode(),
    "json": energy_charts(production_types=[{"name": "Load", "data": [1, None, 2.5]}]).encode(),
    "records": b'{"unit":"MW","data":[{"time":"2024-01-15T00:00Z","v":{"a":1}},'
    b'{"time":"2024-01-15T01:00Z","v":{"a":2}}]}',
    "daily": CSV,
    "gzip": gzip.compress(CSV, mtime=0),
    "zip": ZIP.getvalue(),
}
ODD = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"9" * 30,
    b"null",
    b"[]",
    b"{}",
    b'"\\ud800"',
    b"\xff",
    "²".encode(),
]


def damaged(sample, chance):
    pieces = re.findall(rb"(?s)<[^<>]*>[^<>]*</[^<>]*>|[0-9]+|[A-Za-z_]+|.", sample)
    for _ in range(chance.randint(1, 2)):
        at = chance.randrange(len(pieces))
        figures = re.sub(rb"[0-9]", lambda _: b"%d" % chance.randrange(10), pieces[at], count=1)
        inner = re.sub(rb"(?<=>)[^<]+", lambda _: chance.choice(ODD), pieces[at])
        others = chance.choice(pieces), chance.choice(ODD), chance.randbytes(1)
        pieces[at] = chance.choice((b"", pieces[at] * 2, figures, inner, *others))
    return b"".join(pieces)[: chance.randrange(10 * len(sample))]


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_a_sound_series_or_a_clear_refusal(tmp_path, kind):
    chance, refusals = random.Random(kind), []
    for _ in range(ROUNDS):
        try:
            series = read(tmp_path, damaged(SAMPLES[kind], chance))
        except InputError as error:
            refusals.append(str(error))
            continue
        assert np.isfinite(series.values).all()
        assert (np.diff(series.times).astype(int) >= series.seconds[:-1]).all()
        if kind in ("gzip", "zip"):
            assert series.values.tolist() == [30.5, 31, 29]
    assert refusals
    assert all("data.csv" in message and len(message) < 1000 for message in refusals)
