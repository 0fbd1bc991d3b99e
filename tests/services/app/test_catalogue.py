import pytest

from hedgetree.services import InputError
from support.commands import invoke
from support.stores import write_series

HOSTILE = 'Robert\'); DROP TABLE record; -- [bold]%s\\ "ü" \x1b[31m\n:x'


def test_a_name_counts_its_versions_and_the_same_content_makes_none(workspace, tmp_path):
    one, two = write_series(tmp_path / "a.csv", [1, 2]), write_series(tmp_path / "b.csv", [1, 3])
    stored = [workspace.import_series("load", file) for file in (one, one, two, one)]
    assert [(s["version"], s["new"]) for s in stored] == [
        (1, True),
        (1, False),
        (2, True),
        (3, True),
    ]
    assert stored[0]["digest"] == stored[3]["digest"] != stored[2]["digest"]
    assert workspace.show("series", "load@2")["mean"] == 2
    assert workspace.show("series", "load")["version"] == 3


@pytest.mark.parametrize(
    ("reference", "said"),
    [
        ("smal-spot", "did you mean 'small-spot'"),
        ("small-spot@9", "the latest is 1"),
        ("small-spot@x", "NAME@3"),
    ],
)
def test_a_bad_reference_says_what_there_is(planned, reference, said):
    with pytest.raises(InputError, match=said):
        planned.workspace.show("series", reference)


@pytest.mark.parametrize("name", ["", " ", "a@1", "x" * 201, "a\0b"])
def test_what_cannot_be_a_name_is_refused(workspace, tmp_path, name):
    with pytest.raises(InputError, match="name"):
        workspace.import_series(name, write_series(tmp_path / "a.csv", [1, 2]))


def test_names_and_notes_stay_text(workspace, tmp_path):
    workspace.import_series(HOSTILE, write_series(tmp_path / "a.csv", [1, 2]), note=HOSTILE)
    [found] = workspace.list_versions("series")
    assert found["name"] == found["note"] == HOSTILE
    assert workspace.verify()["ok"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("kind", "name"), [("series", "small-heat"), ("scenarios", "small"), ("tree", "small")]
)
def test_an_export_imports_again_with_the_same_digest(
    planned, workspace, tmp_path, kind, name, suffix
):
    exported = planned.workspace.export(kind, name, tmp_path / f"out.{suffix}")
    assert (
        getattr(workspace, f"import_{kind}")("again", exported["file"])["digest"]
        == exported["digest"]
    )


def test_a_portfolio_exports_with_its_changes(planned, workspace, tmp_path):
    changes = {"futures": {"hedge_ratio": [0.9, 1.1], "closing_days": ["2024-03-29"]}}
    stored = workspace.import_portfolio("p", planned.folder / "portfolio.toml", changes=changes)
    workspace.export("portfolio", "p", tmp_path / "p.toml")
    assert workspace.import_portfolio("q", tmp_path / "p.toml")["digest"] == stored["digest"]
    assert workspace.show("portfolio", "q")["portfolio"]["futures"]["hedge_ratio"] == [0.9, 1.1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "[sales]\npower_prize = 1",
            "sales: unknown key 'power_prize' .did you mean 'power_price'",
        ),
        ("[sales]\npower_price = nan", "sales.power_price should be a finite number"),
        ("[sales]\npower_price = '92'", "sales.power_price should be a valid number"),
        ("initial_cash = 1", "sales is missing"),
        ("timezone = 'Mars'\n[sales]\npower_price = 1", "unknown time zone"),
        (
            "[sales]\npower_price = 1\n[futures]\nlimit_mw = 1\nhedge_ratio = [2, 1]",
            r"\[low, high\]",
        ),
    ],
)
def test_a_bad_portfolio_names_the_key_and_stores_nothing(workspace, tmp_path, text, said):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        workspace.import_portfolio("p", tmp_path / "p.toml")
    assert workspace.audit_log() == []


def test_all_that_rests_on_a_version_is_found(filled, tmp_path):
    workspace = filled.workspace
    workspace.approve(2, reason="the plan")
    workspace.derive_scenarios("dear", scenarios="small", shift="spot=+20", keep="1,2,3")
    tried = workspace.evaluate(1, scenarios="dear")
    workspace.tag("scenarios", "dear", "stress")
    found = workspace.uses("series", "small-spot")
    assert [(v["kind"], v["name"]) for v in found["versions"]] == [
        ("scenarios", "dear"),
        ("scenarios", "small"),
        ("tree", "small"),
    ]
    assert found["runs"] == [1, 2, 3]
    assert found["hedges"] == [{"id": 1, "run": 2, "status": "approved", "through": "run"}]
    assert workspace.uses("tree", "small")["runs"] == [1, 2]
    found = workspace.uses("scenarios", "dear@stress")
    assert (found["runs"], found["evaluations"], found["hedges"]) == ([], [tried["id"]], [])

    workspace.export("series", "small-spot", tmp_path / "spot.parquet")
    workspace.import_series("copy", tmp_path / "spot.parquet")
    printed = invoke(filled.url, "series", "uses", "copy").stdout
    assert "Nothing rests on copy@1" in printed
    assert "small-spot@1" in printed
    assert "approved" in invoke(filled.url, "portfolio", "uses", "small-town").stdout
