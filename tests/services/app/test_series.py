import json

import pytest

from hedgetree.services import InputError
from support.files import write
from support.shared_data import DATA, needs_data
from support.stores import write_series


def test_appending_makes_a_version_and_reports_revisions(workspace, tmp_path):
    workspace.import_series("load", write_series(tmp_path / "a.csv", [1, 2, 3]))
    later = write_series(tmp_path / "b.csv", [30, 4], start="2024-01-01T02")
    assert workspace.import_series("load", later, append=True, dry_run=True)["revised"] == 1
    found = workspace.import_series("load", later, append=True)
    assert (found["version"], found["hours"]) == (2, 4)
    assert found["revisions"] == [{"time": "2024-01-01T02:00:00Z", "old": 3, "new": 30}]
    assert workspace.show("series", "load")["inputs"][0]["version"] == 1
    with pytest.raises(InputError, match="no series named 'lod'"):
        workspace.import_series("lod", later, append=True)


def test_gaps_are_filled_only_on_request_and_that_is_recorded(workspace, tmp_path):
    file = write_series(tmp_path / "a.csv", [1, 2, 3, None, 5, 6])
    found = workspace.import_series("load", file)
    assert (found["hours"], found["missing_hours"]) == (5, 1)
    assert found["gaps"] == [{"from": "2024-01-01T03:00:00Z", "to": "2024-01-01T04:00:00Z"}]
    assert workspace.import_series("load", file, fill="linear")["mean"] == 3.5
    options = workspace.show("series", "load")["options"]
    assert (options["fill"], options["filled"]) == ("linear", 1)


def test_quarter_hours_are_kept_and_a_dry_run_stores_nothing(workspace, tmp_path):
    file = tmp_path / "meter.csv"
    file.write_text(
        "time,energy [kWh]\n" + "".join(f"2024-01-01T00:{m:02}Z,250\n" for m in (0, 15, 30, 45))
    )
    assert workspace.import_series("meter", file, dry_run=True)["mean"] == 1
    assert workspace.audit_log() == []
    workspace.import_series("meter", file)
    assert (
        workspace.sql("SELECT seconds, value, unit FROM series_values")
        == [{"seconds": 900, "value": 1, "unit": "MW"}] * 4
    )


@needs_data
def test_real_downloads_give_their_expected_figures(workspace):
    for name, expected in json.loads((DATA / "layouts/expected.json").read_text()).items():
        workspace.import_series(name, DATA / "layouts" / name, column=expected["column"])
        keys = ("hours", "missing_hours", "first", "last", "mean", "unit")
        found = workspace.show("series", name)
        assert {k: found[k] for k in keys} == pytest.approx({k: expected[k] for k in keys})


@pytest.mark.parametrize(("header", "zone"), [("date", "Europe/London"), ("gas day", None)])
def test_daily_prices_grow_and_come_back_from_an_export(workspace, tmp_path, header, zone):
    first = write(tmp_path, [f"{header},co2 [EUR/t]", "2024-10-25,60", "2024-10-26,61"], "a.csv")
    later = write(tmp_path, [f"{header},co2 [EUR/t]", "2024-10-26,62", "2024-10-27,64"], "b.csv")
    last = write(tmp_path, [f"{header},co2 [EUR/t]", "2024-10-29,", "2024-10-30,66"], "c.csv")
    workspace.import_series("co2", first, timezone=zone)
    found = workspace.import_series("co2", [later, last], append=True, timezone=zone)
    expected = {"days": 4, "first": "2024-10-25", "last": "2024-10-30", "mean": 63, "revised": 1}
    assert {key: found[key] for key in expected} == expected
    for suffix in ("csv", "xlsx", "parquet"):
        file = workspace.export("series", "co2", tmp_path / f"co2.{suffix}")["file"]
        again = workspace.import_series("again", file)
        assert (again["digest"], again["first"]) == (found["digest"], "2024-10-25")
