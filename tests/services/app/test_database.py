import zipfile

import pytest

from hedgetree.services import InputError, JobError, Workspace
from support.stores import superuser

WRITES = [
    "DELETE FROM run_node",
    "DROP VIEW runs",
    "CREATE TABLE mine (x int)",
    "SELECT 1 AS x INTO mine",
    "SELECT 1; CREATE TABLE mine (x int)",
    "SHOW work_mem; COMMIT; CREATE TABLE mine (x int)",
    "COMMIT; CREATE TABLE mine (x int)",
    "SET TRANSACTION READ WRITE",
    "DO $$ BEGIN CREATE TABLE mine (x int); END $$",
    "WITH gone AS (DELETE FROM run_node RETURNING 1) SELECT * FROM gone",
    "EXPLAIN ANALYZE DELETE FROM run_node",
    "EXPLAIN ANALYZE CREATE TABLE mine AS SELECT 1",
    "SELECT nextval('record_record_id_seq')",
    "SELECT * FROM record FOR UPDATE",
    "SELECT set_config('transaction_read_only', 'off', true)",
    "SELECT lo_create(0)",
    "SELECT pg_read_file('PG_VERSION')",
    "COPY (SELECT 1) TO STDOUT",
    "ALTER SYSTEM SET work_mem = '1MB'",
    "",
]


@pytest.mark.parametrize("kind", ["own server", "embedded"])
def test_sql_cannot_write_by_any_statement(server, filled, kind):
    with Workspace(home=server.home) if kind == "embedded" else filled.workspace as workspace:
        before = workspace.verify()
        for statement in WRITES:
            with pytest.raises(InputError):
                workspace.sql(statement)
        assert workspace.verify() == before
        assert workspace.sql("SELECT to_regclass('mine') AS found") == [{"found": None}]


def test_sql_answers_in_plain_values(workspace):
    query = """-- a remark
        SELECT 1.50 AS a, 2 AS a, '100%' AS text, 'NaN'::float8 AS nan, ARRAY[1, 2] AS list,
               timestamptz '2024-01-01 01:00+01' AS time, NULL AS nothing;"""
    assert workspace.sql(query) == [
        {
            "a": 1.5,
            "a_2": 2,
            "text": "100%",
            "nan": "nan",
            "list": [1, 2],
            "time": "2024-01-01T00:00:00Z",
            "nothing": None,
        }
    ]
    with pytest.raises(InputError, match='"runz" does not exist'):
        workspace.sql("SELECT * FROM runz")


def test_csv_keeps_text_from_becoming_a_formula(workspace):
    query = "SELECT * FROM (VALUES ('=1+1', -2::numeric), ('a,b', 0.5)) AS t (note, x)"
    assert workspace.sql_csv(query) == 'note,x\n\'=1+1,-2.0\n"a,b",0.5\n'
    assert workspace.sql_csv("SELECT run FROM runs") == "run\n"


def test_a_restore_never_overwrites(filled, tmp_path):
    filled.workspace.backup(tmp_path / "backup")
    with pytest.raises(InputError, match="already holds data"):
        filled.workspace.restore(tmp_path / "backup")


def test_a_damaged_backup_restores_nothing(filled, workspace, tmp_path, caplog):
    whole, cut, other = tmp_path / "whole", tmp_path / "cut", tmp_path / "other"
    filled.workspace.backup(whole)
    cut.write_bytes(whole.read_bytes()[:-2000])
    zipfile.ZipFile(other, "w").close()
    for file in (cut, other):
        with pytest.raises(InputError, match="not a whole hedgetree backup"):
            workspace.restore(file)

    with superuser(filled.url, triggers=False) as connection:
        connection.execute("UPDATE run_result SET objective = 0")
    filled.workspace.backup(whole)
    with pytest.raises(JobError, match="audit trail is broken: run 1, table run_result"):
        workspace.restore(whole)
    assert workspace.audit_log() == []
    assert "audit trail is broken" in caplog.text
    assert not workspace.restore(whole, keep_broken=True)["ok"]
    assert len(workspace.list_runs()) == 3
