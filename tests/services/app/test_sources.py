import numpy as np
import pandas as pd
import polars as pl
import pytest

from hedgetree.services import InputError
from support.stores import write_series

VALUES = np.array([1.5, 0.1, -3.0, 1234.567])
UTC = np.arange("2024-10-26T23", "2024-10-27T03", dtype="datetime64[h]")
LOCAL = pd.DatetimeIndex(UTC.astype("datetime64[s]"), tz="UTC").tz_convert("Europe/Berlin")


def test_a_series_has_the_digest_of_its_file_however_it_is_held(workspace, tmp_path):
    """The four hours span the autumn's clock change."""
    file = write_series(tmp_path / "a.csv", VALUES, start="2024-10-26T23")
    digest, series = workspace.import_series("file", file)["digest"], pd.Series(VALUES, LOCAL)
    for given, options in (
        (series, {}),
        (series.tz_localize(None).astype("Float64"), {}),
        (series.to_frame(0).assign(other=1), {"column": "0"}),
        (pd.DataFrame({"time": LOCAL.astype(object), "load": VALUES}, index=[7, 5, 3, 1]), {}),
        (pl.scan_csv(file), {}),
        ([series[:2], series[1:]], {}),
        ((UTC, VALUES), {"timezone": "UTC"}),
        (np.rec.fromarrays([UTC, VALUES], names="time,load"), {"timezone": "UTC"}),
    ):
        stored = workspace.import_series("memory", given, unit="MW", **options)
        assert stored["digest"] == digest
    assert stored["files"][0]["file"] == "data in memory"
    holed = np.ma.array(VALUES, mask=[0, 1, 0, 0]), pd.array([1, None, 3, 4], dtype="Int64")
    for values in holed:
        assert workspace.import_series("gap", {"time": LOCAL, "x": values})["missing_hours"] == 1


def test_scenarios_quotes_portfolios_and_weights_come_from_memory(workspace, tmp_path):
    def same(kind, text, *forms, **options):
        (tmp_path / "file").write_text(text)
        load = getattr(workspace, f"import_{kind}")
        digests = {load("x", each, **options)["digest"] for each in (tmp_path / "file", *forms)}
        assert len(digests) == 1

    paths = np.array([[1.0, 2, 3], [1, 5, 6]])
    wide = pd.DataFrame(paths.T).rename_axis("step")
    same(
        "scenarios",
        "step,0,1\n0,1,1\n1,2,5\n2,3,6\n",
        paths,
        {"spot": paths},
        wide,
        component="spot",
    )
    arrays = {"scenario": ["a", "b"], "probability": [0.25, 0.75], "time": LOCAL[:3], "spot": paths}
    rows = (
        f"{s},{t}:00Z,{p},{v}"
        for s, p, path in zip("ab", (0.25, 0.75), paths, strict=True)
        for t, v in zip(UTC, path, strict=False)
    )
    same("scenarios", "\n".join(["scenario,time,probability,spot", *rows]), arrays)
    months = pd.DataFrame(
        {"base": [90, 80.5]}, pd.period_range("2027-01", periods=2, freq="M", name="month")
    )
    same("quotes", "month,base\n2027-01,90\n2027-02,80.5\n", months)
    same("portfolio", "[sales]\npower_price = 90.0", {"sales": {"power_price": np.float64(90)}})
    deals = "id,trade date,product,profile,mw,price\nA,2026-12-01,2027-Q1,base,5,90\n"
    (tmp_path / "deals.csv").write_text(deals)
    assert workspace.import_deals(tmp_path / "deals.csv")["new"] == 1
    again = workspace.import_deals(pd.read_csv(tmp_path / "deals.csv", parse_dates=[1]))
    assert (again["known"], again["file"]) == (1, "data in memory")
    with pytest.raises(InputError, match="whose weights"):
        workspace.derive_scenarios("y", scenarios="x", weights=np.ones(2))
    for weights in ({"b": 1, "a": 4}, pd.Series({"a": 0.8, "b": 0.2})):
        workspace.derive_scenarios("y", scenarios="x", weights=weights)
        assert workspace.frame("scenarios", "y")["probability"][0] == pytest.approx(0.8)

    for given, said in (
        (np.where(paths == 5, np.nan, paths), "^data in memory, row 5: 'value' is empty"),
        (arrays | {"spot": paths.T}, "a row per scenario and a column per step"),
        (arrays | {"scenario": ["a", "a"]}, "same label"),
        (paths[None], "name it in a dict"),
        ({"step": [0, 1], "a": [1]}, "differ in length"),
        (wide.set_axis(["a", "a"], axis=1), "two columns of one name"),
        (pd.DataFrame(), "^data in memory has no rows"),
        (3.5, "float cannot be imported"),
    ):
        with pytest.raises(InputError, match=said):
            workspace.import_scenarios("bad", given)
