"""The series in the shared folder of inputs that were once misread or refused."""

import json
import re

import pytest

from hedgetree.services.files.series.reader import SeriesOptions, read_series
from hedgetree.services.store.series import series_content
from support.shared_data import DATA, needs_data

FAULTS = DATA / "faults"
LISTED = json.loads((FAULTS / "expected.json").read_text()) if FAULTS.exists() else []
CASES = {case["id"]: case for case in LISTED if case["command"][0] == "series"}
SETTLED_BY = {"meter_running_total": {"meter": "total"}}


@needs_data
@pytest.mark.parametrize("name", CASES)
def test_a_fault_gives_its_right_value(name, caplog):
    words = CASES[name]["command"][3:]
    files = [FAULTS / word for word in words if (FAULTS / word).is_file()]
    options = dict(SETTLED_BY.get(name, {}))
    for flag, value in zip(words[len(files) :: 2], words[len(files) + 1 :: 2], strict=True):
        key = flag[2:].replace("-", "_")
        options[key] = (*options.get(key, ()), value) if key in ("column", "where") else value
    facts = series_content(read_series(files, SeriesOptions(**options)).series).facts
    right = next(outcome for outcome in CASES[name]["accept"] if outcome["exit"] == 0)
    assert {key: facts[key] for key in right.get("json", {})} == pytest.approx(
        right.get("json", {})
    )
    said = " ".join(caplog.messages).replace(str(files[0]), "")
    assert all(re.search(pattern, said, re.IGNORECASE) for pattern in right.get("says", []))
