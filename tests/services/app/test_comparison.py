from hypothesis import given
from hypothesis import strategies as st

from hedgetree.services.domain.words import apart, stretches
from support.commands import answer, invoke
from support.shared_data import ROOT
from support.stores import write_series


def changes(found, column):
    [listed] = (each["changes"] for each in found["columns"] if each["column"] == column)
    return [(*change["at"].values(), *change["values"]) for change in listed]


@given(st.floats(-1e12, 1e12), st.floats(-1e12, 1e12), st.integers(0, 17))
def test_numbers_that_differ_are_never_written_alike(value, step, smaller):
    pair = value, value + step / 10**smaller
    assert len(set(apart(pair))) == len(set(pair))


def test_every_kind_says_what_changed(workspace, url, tmp_path):
    def diff(kind, *texts, suffix="csv"):
        for name, text in zip("ab", texts, strict=False):
            (file := tmp_path / f"{name}.{suffix}").write_text(text)
            getattr(workspace, f"import_{kind}")(name, file)
        assert " differ." in invoke(url, kind, "diff", "a", "b").stdout
        assert workspace.diff_versions(kind, "a", "a")["same"]
        return answer(url, kind, "diff", "a", "b")

    workspace.import_series("a", write_series(tmp_path / "a.csv", [1, 2, 3, 4]))
    workspace.import_series(
        "b", write_series(tmp_path / "b.csv", [None, 2.5, 3, 9, 5, 6], unit="EUR/MWh")
    )
    found = diff("series")
    assert found["rows"] == {"common": 3, "only_first": 1, "only_second": 2}
    assert [stretches(only) for only in found["only"]] == [
        "2024-01-01 00:00 UTC",
        "2024-01-01 04:00 UTC to 2024-01-01 05:00 UTC (2)",
    ]
    assert found["facts"]["unit"] == ["MW", "EUR/MWh"]
    assert changes(found, "value") == [
        ("2024-01-01T03:00:00Z", 4, 9),
        ("2024-01-01T01:00:00Z", 2, 2.5),
    ]

    found = diff("scenarios", "step,x,y\n0,1,2\n1,3,4\n", "step,z,y\n0,0,2\n1,0,7\n2,0,3\n")
    assert found["rows"] == {"common": 2, "only_first": 2, "only_second": 4}
    assert [stretches(only) for only in found["only"]] == ["scenario x", "step 2; scenario z"]
    assert changes(found, "value") == [("y", 1, 4, 7)]
    assert found["expected"] == {"value": [2.5, 2]}

    tree = "node,parent,probability,x\n0,,1,1\n1,0,0.5,2\n2,0,0.5,{}\n"
    found = diff("tree", tree.format(4), tree.format(8))
    assert changes(found, "x") == [(2, 1, 4, 8)]
    assert found["expected"] == {"x": [2, 3]}

    found = diff("quotes", "month,base\n2027-01,90\n2027-02,80\n", "month,base\n2027-02,81\n")
    assert found["rows"] == {"common": 1, "only_first": 1, "only_second": 0}
    assert changes(found, "price") == [("2027-02", "base", 80, 81)]

    dated = "date,product,base\n2026-12-{},2027-01,{}\n"
    found = diff("quotes", dated.format(21, 90), dated.format(22, 91))
    assert changes(found, "price") == [("2027-01", "base", 90, 91)]

    sales = "[sales]\npower_price = "
    found = diff("portfolio", sales + "90", sales + "90.0000001", suffix="toml")
    assert found["keys"] == {"sales.power_price": [90, 90.0000001]}

    workspace.import_tree("farmer", ROOT / "examples/models/farmer.csv")
    source = (ROOT / "examples/models/farmer.py").read_text()
    for name, text in (("a", source), ("b", source + "# checked\n")):
        (tmp_path / f"{name}.py").write_text(text)
        workspace.solve(tree="farmer", model=tmp_path / f"{name}.py")
    assert diff("model")["source"][-1] == "+# checked"
