import runpy
import zipfile

import pytest

from hedgetree.models import metadata
from hedgetree.services import InputError, JobError
from hedgetree.services.store import sealed_rows
from support.commands import answer
from support.shared_data import ROOT
from support.stores import superuser

by_script = runpy.run_path(str(ROOT / "examples/check_evidence.py"))["check"]


def test_evidence_holds_what_the_hedge_rests_on_and_no_more(filled, tmp_path):
    workspace, file = filled.workspace, tmp_path / "hedge.zip"
    workspace.approve(3, reason="the earlier hedge")
    run = workspace.solve(tree="small", portfolio="small-town", from_book=True)["id"]
    workspace.approve(run, reason="<script>alert('Größe')</script>")
    workspace.withdraw(2, reason="not traded")
    head = answer(filled.url, "audit", "evidence", 2, "--out", file)["head"]
    assert head == workspace.audit_head()["head"]
    found = workspace.check_evidence(file, head=head)
    assert [event["status"] for event in found["events"]] == ["approved", "withdrawn"]
    by_script(file, head)
    with zipfile.ZipFile(file) as opened:
        page, names = opened.read("hedge.html").decode(), opened.namelist()
    for told in ("&lt;script&gt;alert(&#39;Größe", "the earlier hedge", "synthetic-history.csv"):
        assert told in page
    assert "<h3>run 3" not in page
    assert not [name for name in names if "scenario_path" in name or "run_node" in name]

    workspace.evidence(2, out=file, bulk=True)
    assert workspace.check_evidence(file)["ok"]
    with zipfile.ZipFile(file) as opened:
        assert [name for name in opened.namelist() if "scenario_path" in name]

    with pytest.raises(InputError, match="no hedge 9"):
        workspace.evidence(9, out=file)
    with superuser(filled.url, triggers=False) as connection:
        connection.execute("UPDATE tree_node SET node_values[1] = 0 WHERE step = 7")
    with pytest.raises(JobError, match="tree small@1 was altered"):
        workspace.evidence(2, out=tmp_path / "refused.zip")
    assert list(tmp_path.iterdir()) == [file]


def test_every_column_can_be_read_with_no_database():
    for table in metadata.tables.values():
        assert all(callable(sealed_rows.decoder(column.type)) for column in table.columns)
