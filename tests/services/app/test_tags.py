import pytest

from hedgetree.services import InputError
from support.commands import invoke
from support.stores import write_series


def test_a_tag_names_a_version_and_every_move_is_logged(workspace, url, tmp_path):
    for name, last in (("load", 2), ("load", 3), ("heat", 4)):
        workspace.import_series(name, write_series(tmp_path / "a.csv", [1, last]))
    assert workspace.tag("series", "load@1", "approved")["previous"] is None
    assert not workspace.tag("series", "load@approved", "approved")["changed"]
    workspace.tag("series", "heat", "approved")
    assert workspace.show("series", "load@approved")["version"] == 1
    assert "it was load@1" in invoke(url, "series", "tag", "load", "approved", "--note", "x").stdout
    assert workspace.show("series", "load@approved")["mean"] == 2
    assert [v["tags"] for v in workspace.list_versions("series")] == [
        ["approved"],
        [],
        ["approved"],
    ]
    with pytest.raises(InputError, match="did you mean 'approved'"):
        workspace.show("series", "load@aproved")
    with pytest.raises(InputError, match="is on load@2, not on load@1"):
        workspace.tag("series", "load@1", "approved", remove=True)
    for label in ("3", "1.5", "", "a b", "a@b", "Latest", "x" * 101, "a\0"):
        with pytest.raises(InputError, match="cannot be a tag"):
            workspace.tag("series", "load", label)

    workspace.tag("series", "load", "approved", remove=True)
    with pytest.raises(InputError, match="has no tag"):
        workspace.show("series", "load@approved")
    assert workspace.sql("SELECT name FROM version_tags") == [{"name": "heat"}]
    moves = workspace.sql(
        "SELECT version, removed FROM tag_events WHERE name = 'load' ORDER BY seq"
    )
    assert [tuple(move.values()) for move in moves] == [(1, False), (2, False), (2, True)]
    assert workspace.audit_log()[-1]["subject"] == "series load@2 as approved"
    assert workspace.verify()["ok"]
