"""A connection that is lost during COMMIT, at a relay between the client and the test's server."""

import select
import socket
from contextlib import contextmanager, suppress
from threading import Thread

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from hedgetree.services import JobError, Workspace
from hedgetree.services.store import commits

TRADE = {"trades": ["2024-03 base 5 @ 80"], "reason": "by phone"}


@contextmanager
def relay(url, delivered, comes_back=True):
    """A URL on which the client loses the first writer's COMMIT, before or after it is `delivered`.

    The server is not told, as with a cable that was pulled.
    """
    target, orphans = conninfo_to_dict(url), []

    def carry(client):
        server, has_logged = socket.socket(socket.AF_UNIX), False
        server.connect(f"{target['host']}/.s.PGSQL.5432")
        with client, suppress(OSError):
            while data := (source := select.select([client, server], [], [])[0][0]).recv(2**16):
                has_logged |= b"INSERT INTO audit_entry" in data
                if has_logged and source is client and b"COMMIT" in data and not orphans:
                    orphans.append(server)
                    server.sendall(data if delivered else b"")
                    return
                (server if source is client else client).sendall(data)
        server.close()

    def accept():
        with suppress(OSError):
            while client := listener.accept()[0]:
                if orphans and not comes_back:
                    client.close()
                else:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    Thread(target=carry, args=[client], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=accept, daemon=True).start()
        yield f"postgresql://postgres@127.0.0.1:{listener.getsockname()[1]}/{target['dbname']}"
        listener.shutdown(socket.SHUT_RDWR)
    orphans.pop().close()


def test_a_commit_that_arrived_counts_as_done(url, workspace, caplog):
    with relay(url, delivered=True) as through, Workspace(through) as trader:
        assert trader.book(**TRADE)["id"] == 1
    assert "lost during the commit, but the log shows that hedge 1 is stored" in caplog.text
    assert len(workspace.list_hedges()) == 1


def test_a_commit_that_never_arrived_is_undone_so_that_it_can_be_repeated(url, caplog):
    with relay(url, delivered=False) as through, Workspace(through) as trader:
        with pytest.raises(JobError, match="hedge 1 was not stored: run the command again"):
            trader.book(**TRADE)
        assert trader.book(**TRADE)["id"] == 1
    assert "the same trades" not in caplog.text


def test_an_unknown_outcome_is_called_so_and_a_repeat_is_questioned(
    url, workspace, monkeypatch, caplog
):
    monkeypatch.setattr(commits, "PATIENCE", 0.01)
    with (
        relay(url, delivered=True, comes_back=False) as through,
        Workspace(through) as trader,
        pytest.raises(JobError, match=r"unknown whether hedge 1 was stored.*audit log"),
    ):
        trader.book(**TRADE)
    workspace.book(trades=["2024-03 base 5 @ 80.5"], reason="another price")
    assert "the same trades" not in caplog.text
    workspace.book(**TRADE)
    assert "the same trades were booked as hedge 1" in caplog.text


def test_ctrl_c_during_a_commit_says_what_is_stored(workspace, monkeypatch, caplog):
    workspace.list_hedges()
    commit = psycopg.Connection.commit

    def interrupted(connection):
        commit(connection)
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(psycopg.Connection, "commit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        workspace.book(**TRADE)
    assert "hedge 1 is stored already" in caplog.text
