"""The connection of `hedgetree serve`, through a login that can only read views."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.sql import SQL, Identifier
from sqlalchemy import Connection

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import schema
from hedgetree.services.store.address import Address
from hedgetree.services.store.database import Database
from hedgetree.services.store.entrances import SITE_USER, SUPERUSER
from hedgetree.services.store.rows import driver, fetch

ROLE = "hedgetree_viewer"

_SESSION = """
SET search_path = sealed, public; SET default_transaction_read_only = on;
SET statement_timeout = '5min'; SET jit = off; SET max_parallel_workers_per_gather = 0"""
# Every role that the login can become counts, whether or not it inherits from it.
_RIGHTS = """
WITH own AS (SELECT * FROM pg_roles WHERE pg_has_role(session_user, oid, 'member')),
tables AS (
    SELECT own.oid AS role, c.oid, c.relkind FROM own, pg_class c
    WHERE relkind IN ('r', 'p', 'f', 'v') AND relnamespace::regnamespace::text
        NOT IN ('pg_catalog', 'information_schema')
)
SELECT session_user AS login, current_setting('is_superuser')::boolean AS is_superuser,
       EXISTS (SELECT FROM own WHERE rolsuper OR rolcreaterole OR rolreplication
               OR (starts_with(rolname, 'pg_') AND rolname <> 'pg_read_all_data'))
       OR EXISTS (SELECT FROM tables
                  WHERE has_table_privilege(role, oid, 'insert, update, delete, truncate'))
       OR EXISTS (SELECT FROM own WHERE has_table_privilege(oid, 'pg_authid', 'select'))
           AS does_more,
       EXISTS (SELECT FROM tables WHERE relkind <> 'v' AND has_table_privilege(role, oid, 'select'))
           AS reads_tables,
       EXISTS (SELECT FROM pg_class WHERE relnamespace = to_regnamespace('sealed')
               AND has_table_privilege(oid, 'select')) AS reads_views"""
# Open to every login by default, but they write to the server's disk, take locks, lift the
# session's limits, or reach into the other sessions of the same login.
_MEDDLING = """
SELECT oid::regprocedure::text AS function FROM pg_proc
WHERE has_function_privilege(:role, oid, 'execute') AND proname ~ ('^(set_config'
    '|pg_logical_emit_message|pg_current_xact_id|txid_current|lo_(creat|create|from_bytea)'
    '|pg_(try_)?advisory_(xact_)?lock(_shared)?|pg_(cancel|terminate)_backend'
    '|pg_stat_get_(backend_)?activity|pg_stat_statements)$')"""
_KEEPERS = """
SELECT oid::regrole::text AS role FROM pg_roles
WHERE rolname IN ('hedgetree_reader', 'hedgetree_writer', 'pg_database_owner', 'pg_monitor',
                  'pg_read_all_data', 'pg_signal_backend')
   OR oid = (SELECT relowner FROM pg_class WHERE oid = 'public.record'::regclass)"""
_HOW = (
    f"have a login made with \"CREATE USER site PASSWORD '…' IN ROLE {ROLE}\", and name it with "
    "--db. If that role is new, the owner must run 'hedgetree db upgrade' once more"
)


class Viewer(Database):
    """Its search path leads from each table's name to the view of it in the schema `sealed`, so
    every reader of the store works unchanged."""

    def __init__(self, source: Database) -> None:
        """A superuser's `source` only serves to make the login. Any other must be such a login."""
        super().__init__(
            source.address().url(True) if source.server is None else None,
            source.home,
        )
        with source.unchecked() as connection:
            [given] = fetch(connection, _RIGHTS)
        if given["is_superuser"]:
            source.check()
            with source.unchecked() as connection:
                login = _make_login(connection, given["login"], source.server is not None)
                if _close_functions(connection) and source.server is None:
                    progress.notice(
                        "in this database, functions such as set_config and pg_terminate_backend "
                        "are no longer open to every login: see docs/browser.md"
                    )
            if self.server is None:
                self._own = Address(source.address().parameters | login)
        try:
            with self.unchecked() as connection:
                _require_viewer(connection)
            self.check()
        except BaseException:
            self.close()
            raise

    def address(self, embedded_user: str = SITE_USER) -> Address:
        return super().address(SITE_USER)

    def connect(self, embedded_user: str = SITE_USER) -> psycopg.Connection[Any]:
        connection = super().connect()
        connection.execute(_SESSION)
        connection.commit()
        return connection

    @contextmanager
    def still(self) -> Iterator[Connection]:
        """Let all that is read within see the store at one moment."""
        with self.transaction(snapshot=True) as connection:
            token = self._shared.set(connection)
            try:
                yield connection
            finally:
                self._shared.reset(token)


def _require_viewer(connection: Connection) -> None:
    [rights] = fetch(connection, _RIGHTS)
    if rights["does_more"]:
        raise InputError(
            f"the site never runs as {rights['login']}, who can do more than read: {_HOW}"
        )
    if rights["reads_tables"] or rights["reads_views"]:
        schema.require_current(connection)
    if rights["reads_tables"]:
        progress.notice(f"{rights['login']} can also read tables. To allow only the views, {_HOW}")
    if not rights["reads_views"]:
        raise InputError(f"{rights['login']} may not read the store's views: {_HOW}")
    if fetch(connection, _MEDDLING, role=rights["login"]):
        progress.notice(
            f"as {rights['login']}, the SQL box can still hold up writers, fill the server's disk "
            "or memory, and read or end other visitors' queries: serve as a member of "
            f"{ROLE} alone, and have a superuser run the second script of docs/team-server.md"
        )


def _close_functions(connection: Connection) -> bool:
    """PostgreSQL cannot deny a right to one role, so all lose it and the others get it back."""
    functions = ", ".join(row["function"] for row in fetch(connection, _MEDDLING, role="public"))
    if functions:
        keepers = ", ".join(row["role"] for row in fetch(connection, _KEEPERS))
        driver(connection).execute(
            f"REVOKE EXECUTE ON FUNCTION {functions} FROM PUBLIC; "
            f"GRANT EXECUTE ON FUNCTION {functions} TO {keepers}".encode()
        )
    return bool(functions)


def _make_login(connection: Connection, maker: str, is_embedded: bool) -> dict[str, Any]:
    """Its password follows from its maker's, so nothing is kept, and several sites can share it."""
    raw = driver(connection)
    name = SITE_USER if maker == SUPERUSER else f"{SITE_USER}_{maker}"
    password = raw.info.password or None
    if password and not is_embedded:
        password = hashlib.scrypt(password.encode(), salt=name.encode(), n=2**14, r=8, p=1).hex()
    hashed = password and raw.pgconn.encrypt_password(password.encode(), name.encode()).decode()
    schema.lock(connection)
    with (
        suppress(psycopg.errors.DuplicateObject, psycopg.errors.UniqueViolation),
        raw.transaction(),
    ):
        raw.execute(SQL("CREATE USER {}").format(Identifier(name)))
    raw.execute("SELECT grant_roles()")
    statements = """
        GRANT {role} TO {name}; ALTER ROLE {name} PASSWORD {hashed};
        ALTER ROLE {name} SET temp_file_limit = '1GB';
        GRANT CONNECT ON DATABASE {database} TO {name}; GRANT USAGE ON SCHEMA public TO {role}"""
    names = {"name": Identifier(name), "role": Identifier(ROLE)}
    raw.execute(
        SQL(statements).format(**names, hashed=hashed, database=Identifier(raw.info.dbname))
    )
    return {"user": name} | ({"password": password} if password else {})
