"""Backups: a ZIP file with a manifest and each table as binary COPY.

Unlike a `pg_dump` script it holds no SQL, no owners and nothing of the server's version, so it
moves between any two servers and restoring it runs no code.
"""

import io
import json
import zipfile
import zlib
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy import Connection, text

from hedgetree.models import metadata
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.files import replacing
from hedgetree.services.store import binary_copy, schema, verification
from hedgetree.services.store.rows import driver

FORMAT = 1
_MANIFEST = "hedgetree-backup.json"


def write(connection: Connection, path: Path) -> dict[str, Any]:
    """Back up a store of any known revision. The connection must see one snapshot throughout."""
    revision = schema.revision(connection)
    if revision is None:
        raise InputError("the database has no hedgetree schema, so there is nothing to back up")
    schema.require_known(revision)
    entries, head = verification.head(connection)
    tables = _tables(connection)
    manifest = {"format": FORMAT, "revision": revision, "entries": entries, "head": head}
    with (
        replacing(path, private=True, unnamed=True) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        progress.task("Backing up", len(tables)) as advance,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest | {"tables": tables}, indent=1))
        for table, columns in tables.items():
            _write_table(connection, archive, table, columns)
            advance(1)
    return manifest


def restore(connection: Connection, path: Path, keep_broken: bool) -> verification.Verdict:
    """Fill an empty store, upgrade it and verify it, all in the caller's transaction."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise InputError(f"{path} was written by a newer hedgetree: upgrade this one")
            schema.require_known(manifest["revision"], f"the backup {path}")
            _make_empty_schema(connection, manifest["revision"])
            _load(connection, archive, manifest["tables"])
            head = manifest["head"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise InputError(f"{path} is not a whole hedgetree backup ({error})") from None
    schema.migrate(connection, "head")
    verdict = verification.verify(connection, head)
    if verdict.problems and not keep_broken:
        first = verdict.problems[0]
        raise JobError(
            f"nothing was restored, because the backup's audit trail is broken: "
            f"{first.subject}, table {first.table}: {first.problem}. "
            "To restore it as it is, give --keep-broken"
        )
    return verdict


def upgrade(connection: Connection, folder: Path | None = None) -> str | None:
    """Migrate to the latest revision, after a backup if a folder is given; return the old one."""
    schema.lock(connection)
    found = schema.revision(connection)
    schema.require_known(found)
    if schema.is_behind(connection):
        if found is not None and folder is not None:
            folder.mkdir(0o700, exist_ok=True)
            connection.execute(text("LOCK record IN EXCLUSIVE MODE"))
            # Named by its content, so that an upgrade which is tried again makes no second one.
            entries, head = verification.head(connection)
            path = folder / f"revision-{found}-entry-{entries}-{head[:8]}.backup"
            write(connection, path)
            progress.notice(f"upgrading the embedded database; its backup is {path}")
        schema.migrate(connection, "head")
    return found


def _tables(connection: Connection) -> dict[str, list[str]]:
    """The store's tables with their columns, each after those that it refers to."""
    found = connection.execute(
        text("""
        SELECT c.relname::text,
               ARRAY(SELECT attname::text FROM pg_attribute
                     WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
               ARRAY(SELECT confrelid::regclass::text FROM pg_constraint
                     WHERE conrelid = c.oid AND contype = 'f' AND confrelid <> c.oid)
        FROM pg_class c
        WHERE c.relkind = 'r' AND c.relnamespace = 'public'::regnamespace
          AND c.relname = ANY(:known)
        ORDER BY 1"""),
        {"known": list(metadata.tables)},
    ).all()
    columns = {table: names for table, names, _ in found}
    order = TopologicalSorter({table: sorted(needs) for table, _, needs in found}).static_order()
    return {table: columns[table] for table in order}


def _listed(columns: list[str]) -> Composed:
    return SQL(", ").join(map(Identifier, columns))


def _write_table(
    connection: Connection, archive: zipfile.ZipFile, table: str, columns: list[str]
) -> None:
    query = SQL("SELECT {} FROM {}").format(_listed(columns), Identifier(table))
    with io.BufferedWriter(archive.open(table, "w", force_zip64=True), 2**20) as member:
        member.writelines(binary_copy.stream(driver(connection), query))


def _make_empty_schema(connection: Connection, revision: str) -> None:
    schema.lock(connection)
    found = schema.revision(connection)
    schema.require_known(found)
    if found is not None:
        connection.execute(text("LOCK record IN EXCLUSIVE MODE"))
        if connection.scalar(text("SELECT EXISTS (SELECT FROM record)")):
            raise InputError(
                "this store already holds data, and a restore never overwrites: restore into an "
                "empty database with --db URL, or into a new folder with HEDGETREE_HOME"
            )
    schema.migrate(connection, revision, down=found is not None and found > revision)


def _load(connection: Connection, archive: zipfile.ZipFile, saved: dict[str, list[str]]) -> None:
    """The triggers would stamp and chain the rows anew, so they rest meanwhile."""
    tables = _tables(connection)
    with driver(connection).cursor() as cursor, progress.task("Restoring", len(tables)) as advance:
        for table in tables:
            name = Identifier(table)
            cursor.execute(SQL("ALTER TABLE {} DISABLE TRIGGER USER").format(name))
            statement = SQL("COPY {} ({}) FROM STDIN (FORMAT binary)")
            with (
                archive.open(table) as member,
                cursor.copy(statement.format(name, _listed(saved[table]))) as copy,
            ):
                while chunk := member.read(binary_copy.CHUNK_BYTES):
                    copy.write(chunk)
            cursor.execute(SQL("ALTER TABLE {} ENABLE TRIGGER USER").format(name))
            advance(1)
        cursor.execute(
            "SELECT setval(pg_get_serial_sequence('record', 'record_id'), max(record_id)) "
            "FROM record"
        )
