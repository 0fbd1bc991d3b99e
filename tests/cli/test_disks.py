"""Commands on a small file system of their own, which is full or read-only."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from hedgetree.services import HedgetreeError, JobError, Workspace
from hedgetree.services.store.binaries import Account
from support.commands import finish, invoke, start
from support.stores import superuser, write_series


@pytest.fixture
def disk():
    # In /tmp, where the server's account can reach it.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
        if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("this user cannot mount a file system")
        yield Path(folder)
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk):
    (disk / "filling").write_bytes(bytes(shutil.disk_usage(disk).free))


def test_no_kind_of_file_is_half_written(planned, disk):
    fill(disk)
    for command, names in {
        "portfolio export small-town": "p.toml",
        "scenarios export small": "s.csv s.parquet",
        "run export 1": "r.mps r.xlsx",
        "db backup": "backup",
    }.items():
        for file in map(disk.joinpath, names.split()):
            said = invoke(planned.url, *command.split(), file).stderr
            assert said.endswith(f"error: cannot write {file}: No space left on device\n")
    assert [each.name for each in disk.iterdir()] == ["filling"]


def test_a_server_without_room_says_so_and_stores_nothing(url, workspace, disk, tmp_path):
    file = write_series(tmp_path / "load.csv", range(2000))
    with superuser(url) as connection:
        (disk / "space").mkdir()
        os.chown(disk / "space", *Account.for_server().ids)
        connection.execute(f"CREATE TABLESPACE small LOCATION '{disk}/space'")
        connection.execute("ALTER TABLE series_reading SET TABLESPACE small")
        fill(disk)
        with pytest.raises(JobError, match=r"cannot write to its disk \(No space left on device"):
            workspace.import_series("load", file)
        connection.execute("ALTER TABLE series_reading SET TABLESPACE pg_default")
        connection.execute("DROP TABLESPACE small")
    assert workspace.import_series("load", file)["version"] == 1


def test_an_embedded_server_needs_a_disk_that_it_can_write(disk):
    (disk / "home").mkdir()
    fill(disk)
    with pytest.raises(HedgetreeError, match="No space left on device"):
        Workspace(home=disk / "home").list_runs()
    assert not list(disk.glob("home/data*"))
    (disk / "home/data").mkdir()
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    with pytest.raises(HedgetreeError, match="Read-only file system"):
        Workspace(home=disk / "home").list_runs()
    assert Workspace(home=disk / "home").stop() == {"stopped": False}


def test_a_read_only_database_is_called_so(server, monkeypatch):
    monkeypatch.setenv("PGOPTIONS", "-c default_transaction_read_only=on")
    refused = invoke(server.url, "hedge", "book", "--trade", "2024-03 base 5 @ 80", "--reason", "x")
    assert "the database is read-only, and nothing was stored" in refused.stderr


def test_an_answer_that_cannot_be_printed_does_not_pass_for_undone_work(server, disk):
    fill(disk)
    with (disk / "answer").open("w") as output:
        said = finish(start("db", "url", "--json", "--db", server.url, stdout=output), 1)[1]
    assert said.startswith("error: the command did its work, but cannot print its answer: No space")
    assert said.count("\n") == 1
