"""The series in the shared folder of inputs that were once misread or refused."""

import json
import re

import pytest

from hedgetree.services.files.series.reader import SeriesOptions, read_series
from hedgetree.services.store.series import series_content
from support.shared_data import DATA, needs_data

FAULTS = DATA / "faults"
CASES = {
    case["id"]: (folder, case)
    for folder in (FAULTS, FAULTS / "inputs")
    for case in (json.loads((folder / "expected.json").read_text()) if folder.exists() else [])
    if case["command"][0] == "series"
}
SETTLED_BY = {
    "meter_running_total": {"meter": "total"},
    "entsoe_pumping": {"where": ("flow=generation",)},
    "entsoe_intraday": {"where": ("sequence=1",)},
}


@needs_data
@pytest.mark.parametrize("name", CASES)
def test_a_fault_gives_its_right_value(name, caplog):
    folder, case = CASES[name]
    words = case["command"][3:]
    files = [folder / word for word in words if (folder / word).is_file()]
    options = dict(SETTLED_BY.get(name, {}))
    for flag, value in zip(words[len(files) :: 2], words[len(files) + 1 :: 2], strict=True):
        key = flag[2:].replace("-", "_")
        options[key] = (*options.get(key, ()), value) if key in ("column", "where") else value
    options.pop("fill", None)
    facts = series_content(read_series(files, SeriesOptions(**options)).series).facts
    right = next(outcome for outcome in case["accept"] if outcome["exit"] == 0)
    assert {key: facts[key] for key in right.get("json", {})} == pytest.approx(
        right.get("json", {})
    )
    said = " ".join(caplog.messages).replace(str(files[0]), "")
    assert all(re.search(pattern, said, re.IGNORECASE) for pattern in right.get("says", []))
    assert not any(re.search(pattern, said) for pattern in right.get("says_not", []))
