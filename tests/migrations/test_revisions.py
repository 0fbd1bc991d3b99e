import hashlib
import json
import sys

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text

from hedgetree import migrations
from hedgetree.models import metadata
from hedgetree.services import InputError, Workspace
from hedgetree.services.store import schema
from hedgetree.services.store.database import Database
from support.released import RELEASED
from support.stores import superuser, write_series

DEFINITIONS = """
SELECT c.relname, pg_get_constraintdef(k.oid) FROM pg_constraint k JOIN pg_class c
    ON c.oid = conrelid
WHERE relnamespace = 'public'::regnamespace AND contype <> 't' AND relname <> 'alembic_version'
UNION ALL SELECT tablename, indexdef FROM pg_indexes
WHERE schemaname = 'public' AND tablename <> 'alembic_version' ORDER BY 1, 2"""


def take_down(database, revision):
    with database.unchecked() as connection:
        schema.migrate(connection, revision, down=True)
    database.close()


def test_there_is_one_head_and_file_names_give_the_order():
    scripts = ScriptDirectory(str(migrations.FOLDER))
    assert scripts.get_heads() == migrations.revisions()[-1:]
    assert [each.revision for each in scripts.walk_revisions()] == migrations.revisions()[::-1]


def test_the_models_equal_the_ddl(server, url):
    with Database(url).transaction() as migrated, server.database(bare=True) as other:
        assert compare_metadata(MigrationContext.configure(migrated), metadata) == []
        with Database(other).unchecked() as from_models:
            metadata.create_all(from_models)
            expected = from_models.execute(text(DEFINITIONS)).all()
        assert migrated.execute(text(DEFINITIONS)).all() == expected


def test_every_column_of_every_view_has_a_comment(workspace):
    columns = workspace.sql(
        """SELECT relname, attname, col_description(c.oid, attnum) AS comment
           FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
           WHERE relkind = 'v' AND relnamespace = 'public'::regnamespace"""
    )
    assert len(columns) > 100
    assert [column for column in columns if not column["comment"]] == []


def test_released_migrations_are_never_edited():
    for name, digest in json.loads((RELEASED / "migrations.json").read_text()).items():
        content = (migrations.FOLDER / name).read_bytes().replace(b"\r\n", b"\n")
        assert hashlib.sha256(content).hexdigest() == digest, f"{name} is released: add a revision"


def test_an_own_server_is_upgraded_only_on_request(url, tmp_path):
    with Workspace(url) as before:
        stored = before.import_series("load", write_series(tmp_path / "load.csv", [1, 2]))
    take_down(Database(url), "0001")
    with Workspace(url) as workspace:
        with pytest.raises(InputError, match=r"too old.*hedgetree db upgrade"):
            workspace.list_runs()
        assert workspace.upgrade()["previous"] == "0001"
        assert workspace.show("series", "load")["digest"] == stored["digest"]
        assert workspace.verify()["ok"]


def test_the_embedded_server_upgrades_itself_after_a_backup(home, url, tmp_path):
    with Workspace(home=home) as before:
        stored = before.import_series("load", write_series(tmp_path / "load.csv", [1, 2]))
    take_down(Database(home=home), "0001")
    with pytest.MonkeyPatch.context() as patch, Workspace(home=home) as stopped:
        patch.setattr(schema, "migrate", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            stopped.list_runs()
    with Workspace(home=home) as after, Workspace(url) as elsewhere:
        assert after.show("series", "load")["digest"] == stored["digest"]
        [backup] = (home / "backups").iterdir()
        assert elsewhere.restore(backup)["head"] == after.audit_head()["head"]


def test_a_missing_and_a_newer_schema_have_their_own_messages(server, url):
    with superuser(url) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with Workspace(url) as workspace:
        for attempt in (workspace.list_runs, workspace.upgrade):
            with pytest.raises(InputError, match=r"too new.*upgrade hedgetree"):
                attempt()
    with server.database(bare=True) as bare, Workspace(bare) as workspace:
        with pytest.raises(InputError, match=r"no hedgetree schema yet.*db upgrade"):
            workspace.list_runs()
        assert workspace.upgrade()["previous"] is None
