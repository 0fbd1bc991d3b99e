import os

import pytest

from hedgetree.services import InputError, JobError, Workspace
from hedgetree.services.store.database import Database
from hedgetree.services.store.embedded import EmbeddedServer

TRADE = {"trades": ["2024-03 base 5 @ 80"], "reason": "by phone"}


@pytest.mark.parametrize("held", ["SELECT lock_log()", "LOCK hedge"])
def test_a_writer_says_for_whom_it_waits_and_gives_up(url, workspace, monkeypatch, caplog, held):
    monkeypatch.setenv("HEDGETREE_WAIT", "0.5")
    with Database(url).connect() as suspended:
        suspended.execute(held)
        session = suspended.info.backend_pid
        with pytest.raises(JobError, match=r"gave up after waiting 0\.5 s") as refusal:
            workspace.book(**TRADE)
    for said in (caplog.text, str(refusal.value)):
        assert f"0.5 s for hedgetree process {os.getpid()} on " in said
        assert f"(login postgres, database session {session})" in said
    assert workspace.book(**TRADE)["id"] == 1


def test_a_suspended_start_of_the_embedded_server_is_not_awaited_for_ever(home, monkeypatch):
    monkeypatch.setenv("HEDGETREE_WAIT", "0.01")
    home.mkdir()
    with EmbeddedServer(home)._lock(), pytest.raises(JobError, match="starting or stopping"):
        Workspace(home=home).list_runs()


@pytest.mark.parametrize("given", ["0", "-1", "soon", "nan", "9999999"])
def test_the_time_to_wait_must_be_one(server, monkeypatch, given):
    monkeypatch.setenv("HEDGETREE_WAIT", given)
    with pytest.raises(InputError, match="HEDGETREE_WAIT"):
        Workspace(server.url).list_runs()
