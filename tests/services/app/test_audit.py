import pytest
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import ARRAY, JSON, Boolean, DateTime, Double, Text

from hedgetree.models import metadata
from hedgetree.services import InputError, JobError, Workspace
from hedgetree.services.store import pruning, runs, verification
from hedgetree.services.store.database import Database
from support.commands import answer, invoke
from support.everything import fill
from support.released import RELEASED
from support.stores import few_paths, superuser, write_series

CHOICES = {
    "profile": ("base", "peak"),
    "strategy": ("plan", "volume"),
    **dict.fromkeys(("month", "first", "last"), ("2001-01", "2001-02")),
}


@pytest.fixture(scope="module")
def everything(server, tmp_path_factory):
    with server.database() as url:
        with Workspace(url) as workspace, few_paths():
            fill(workspace, tmp_path_factory.mktemp("everything"))
        yield url


def slightly_changed(column):
    """SQL for the smallest change of a column that its checks allow."""
    name = f'"{column.name}"'
    if column.name in CHOICES and isinstance(column.type, Text):
        one, other = CHOICES[column.name]
        return f"CASE {name} WHEN '{one}' THEN '{other}' ELSE '{one}' END"
    if column.name in ("kind", "status"):
        other = {
            "version": "model",
            "run": "rule",
            "run_event": "pruned",
            "run_term": "cash_weight",
            "hedge_event": "withdrawn",
        }
        return f"'{other[column.table.name]}'"
    changes = {
        Double: f"coalesce({name} * (1 + 3e-16), 0) + 1e-300",
        Text: f"{name} || ' '",
        JSON: f"({name}::text || ' ')::json",
        Boolean: f"NOT {name}",
        DateTime: f"{name} + interval '1 microsecond'",
        ARRAY: f"{name} || {name}[1]",
    }
    return changes.get(
        type(column.type),
        f"{name} - 1" if column.name in ("seconds", "source_id") else f"{name} + 100000",
    )


@pytest.mark.parametrize("table", sorted(metadata.tables))
def test_a_change_to_any_column_or_a_lost_row_is_named(everything, table):
    statements, inner = [], "WHERE step > 0" * (table == "tree_node")
    for column in metadata.tables[table].columns:
        if column.name != "record_id":
            row = f'SELECT ctid FROM {table} {inner} ORDER BY "{column.name}" IS NULL LIMIT 1'
            statements.append(
                f'UPDATE {table} SET "{column.name}" = {slightly_changed(column)} WHERE ctid = '
                f"({row})"
            )
    statements.append(f"DELETE FROM {table} WHERE ctid = (SELECT ctid FROM {table} LIMIT 1)")

    database = Database(everything)
    with database.transaction() as connection:
        connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        for statement in statements:
            with connection.begin_nested() as attempt:
                [record] = connection.exec_driver_sql(f"{statement} RETURNING record_id").one()
                problems = verification.verify(connection, only={record}).problems
                assert table in {problem.table for problem in problems}, statement
                attempt.rollback()
    database.close()


def test_verify_names_what_was_altered_and_exits_1(filled):
    assert answer(filled.url, "audit", "verify")["ok"]
    with superuser(filled.url, triggers=False) as connection:
        connection.execute("UPDATE scenario_path SET path[7] = path[7] + 1e-9 WHERE scenario = 5")
        connection.execute("INSERT INTO hedge VALUES (999, 1, NULL)")
    result = invoke(filled.url, "audit", "verify")
    assert result.exit_code == 1
    assert (
        "scenarios small@1 (entry 5, table scenario_path): a stored value was altered"
        in result.stdout
    )
    assert "record 999 (table hedge): has rows, but no entry in the log" in result.stdout
    assert not answer(filled.url, "run", "replay", 2, code=1)["verified"]


def erase_the_last_record(url):
    with superuser(url, triggers=False) as connection:
        [last] = connection.execute("SELECT max(record_id) FROM record").fetchone()
        for table in metadata.tables:
            connection.execute(f"DELETE FROM {table} WHERE record_id = {last}")


def test_a_shortened_log_is_noticed_by_memory_or_by_a_kept_head(filled, monkeypatch, tmp_path):
    workspace, earlier = filled.workspace, filled.workspace.audit_head()["head"]
    workspace.approve(2, reason="to be erased")
    head = workspace.audit_head()["head"]
    erase_the_last_record(filled.url)
    workspace.approve(2, reason="as long as before, but another log")
    for _ in range(2):
        [problem] = workspace.verify(head=earlier)["problems"]
        assert "shortened or rewritten" in problem["problem"]
    assert "does not continue from entry" in invoke(filled.url, "run", "list").stderr

    monkeypatch.setenv("HEDGETREE_STATE", str(tmp_path / "another client"))
    assert workspace.verify(head=earlier)["ok"]
    assert "rewritten or shortened" in workspace.verify(head=head)["problems"][0]["problem"]
    with pytest.raises(InputError, match="64 digits"):
        workspace.verify(head=head[:10])


def test_an_old_backup_put_back_is_noticed_until_it_is_accepted(url, workspace, tmp_path):
    def start_anew():
        name = conninfo_to_dict(url)["dbname"]
        with superuser(url.replace(f"/{name}?", "/postgres?")) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
            connection.execute(f"CREATE DATABASE {name} TEMPLATE hedgetree")

    workspace.import_series("load", write_series(tmp_path / "load.csv", [1, 2]))
    workspace.backup(tmp_path / "old")
    workspace.import_series("load", write_series(tmp_path / "load.csv", [1, 3]))
    lost = workspace.audit_head()
    with pytest.raises(InputError, match="nothing to accept"):
        workspace.accept_log(reason="too early")
    start_anew()
    assert workspace.verify()["ok"]
    workspace.restore(tmp_path / "old")
    assert "audit accept" in answer(url, "audit", "verify", code=1)["problems"][0]["problem"]

    assert invoke(url, "audit", "accept", "--reason", "the disk failed").exit_code == 0
    verdict = workspace.verify()
    assert verdict["ok"]
    assert lost.items() < verdict["former_heads"][0].items()
    assert "was given up: the disk failed" in invoke(url, "audit", "verify").stdout

    start_anew()
    workspace.import_series("other", tmp_path / "load.csv")
    assert "a store that was here before" in invoke(url, "audit", "verify").stdout
    erase_the_last_record(url)
    assert not workspace.verify()["ok"]


def test_a_client_that_can_keep_nothing_works_and_says_so(url, workspace, monkeypatch, tmp_path):
    monkeypatch.setenv("HEDGETREE_STATE", str(write_series(tmp_path / "load.csv", [1, 2])))
    workspace.import_series("load", tmp_path / "load.csv")
    assert "remembers no earlier head" in invoke(url, "audit", "verify").stderr


def test_a_falsified_book_fails_verify_replay_and_approval(filled):
    with superuser(filled.url) as connection:
        query = "SELECT pg_get_functiondef('hedges_as_of(timestamptz)'::regprocedure)"
        [text] = connection.execute(query).fetchone()
        connection.execute(text.replace("AS $function$", "AS $function$ SELECT 1;"))
    result = invoke(filled.url, "audit", "verify")
    assert result.exit_code == 1
    assert "- function hedges_as_of(timestamp with time zone): its definition" in result.stdout
    assert not filled.workspace.replay(2)["ok"]
    with pytest.raises(JobError, match="hedges_as_of"):
        filled.workspace.approve(2, reason="unaware")


def test_a_lost_table_is_named(url, workspace):
    with superuser(url) as connection:
        connection.execute("ALTER TABLE run_weight RENAME TO aside")
    named = {each["subject"]: each["problem"] for each in workspace.verify()["problems"]}
    assert named["table run_weight"] == "it is missing"


def test_a_forged_pruning_does_not_excuse_a_hedged_runs_lost_rows(filled):
    filled.workspace.approve(2, reason="kept")
    head = filled.workspace.audit_head()["head"]
    with superuser(filled.url) as connection:
        connection.execute("ALTER TABLE run_event DISABLE TRIGGER prune")
    with Database(filled.url).transaction() as connection:
        runs.log_event(connection, None, 2, "pruned")
    with superuser(filled.url, triggers=False) as connection:
        for table in pruning.OF_RUNS:
            result = "SELECT record_id FROM run_result WHERE run = 2"
            connection.execute(f"DELETE FROM {table} WHERE record_id = ({result})")
    assert "run_node" in {each["table"] for each in filled.workspace.verify(head=head)["problems"]}


def test_a_column_that_is_younger_than_a_seal_must_stay_empty(url, workspace):
    workspace.restore(RELEASED / "0002.backup")
    with superuser(url, triggers=False) as connection:
        connection.execute("UPDATE hedge_trade SET months = 12")
    assert {each["table"] for each in workspace.verify()["problems"]} == {"hedge_trade"}
