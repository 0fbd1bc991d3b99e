from pathlib import Path

import pytest

from hedgetree.services import Workspace
from hedgetree.services.store.definitions import release
from support.stores import superuser
from support.team_server import PASSWORD, team_server

OLDEST = Path("/usr/lib/postgresql/15/bin")


@pytest.fixture(scope="module")
def team():
    if not (OLDEST / "postgres").exists():
        pytest.skip("PostgreSQL 15 is not installed")
    with team_server(OLDEST) as server:
        with Workspace(server.url()) as owner:
            owner.upgrade()
        server.run("CREATE DATABASE extended TEMPLATE postgres")
        yield server


def test_extensions_are_listed_but_hide_nothing_that_was_added_to_them(team):
    url, names = team.url(database="extended"), ["citext", "intarray", "pg_trgm", "pgcrypto"]
    with Workspace(url) as workspace, superuser(url) as connection:
        connection.execute("".join(f"CREATE EXTENSION {name};" for name in names))
        verdict = workspace.verify()
        assert (verdict["problems"], sorted(verdict["own_objects"])) == (
            [],
            [f"extension {n}" for n in names],
        )
        connection.execute("""
            CREATE FUNCTION round(float8, int) RETURNS float8 RETURN 0;
            CREATE OPERATOR * (leftarg = float8, rightarg = int, function = round);
            CREATE OPERATOR = (leftarg = text, rightarg = text, function = similarity_op);
            ALTER EXTENSION pg_trgm ADD FUNCTION round(float8, int);
            ALTER EXTENSION pg_trgm ADD OPERATOR * (float8, int)""")
        assert [each["subject"] for each in workspace.verify()["problems"]] == [
            "function public.round(double precision, integer)",
            "operator public.*(double precision,integer)",
            "operator public.=(text,text)",
        ]


def test_a_reader_without_any_other_right_checks_the_oldest_server(team):
    team.run(
        f"CREATE USER auditor PASSWORD '{PASSWORD}' IN ROLE hedgetree_reader",
        "ALTER USER auditor SET default_transaction_read_only = on",
        "REVOKE TEMPORARY ON DATABASE postgres FROM PUBLIC",
        "REVOKE EXECUTE ON FUNCTION pg_control_system FROM PUBLIC",
    )
    with Workspace(team.url("auditor")) as auditor, superuser(team.url()) as connection:
        assert auditor.verify()["problems"] == []
        connection.execute(
            "CREATE OR REPLACE VIEW audit_log AS SELECT seq, at, action AS actor, action, "
            "subject, previous_hash, hash FROM audit_entry"
        )
        assert [each["subject"] for each in auditor.verify()["problems"]] == ["view audit_log"]


def test_a_shipped_file_counts_only_for_the_migrations_that_made_it(monkeypatch, tmp_path):
    whole, shipped = release.definitions(), tmp_path / "definitions.json"
    monkeypatch.setattr(release, "SHIPPED", shipped)
    shipped.write_text(release._as_json(whole[:1]))
    assert release.definitions.__wrapped__() == whole[:1]
    shipped.write_text(shipped.read_text().replace('"source": "', '"source": "0'))
    assert release.definitions.__wrapped__() == whole
