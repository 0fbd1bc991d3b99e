"""Which revision a store is at, and moving it to another."""

from sqlalchemy import Connection, text

from hedgetree import migrations
from hedgetree.services.domain.errors import InputError

OLDEST_SERVER = 15


def revision(connection: Connection) -> str | None:
    # The catalogue is asked by name: a cached lookup would miss a table made during a lock wait.
    exists = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('public', 'alembic_version')"
    if not connection.scalar(text(exists)):
        return None
    _require_right(connection, "USAGE")
    found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return found


def _require_right(connection: Connection, right: str) -> None:
    """On a managed server, the schema `public` may not belong to the database's owner."""
    lacking = text("""
        SELECT quote_ident(current_user), nspowner::regrole::text, pg_has_role(datdba, 'usage')
        FROM pg_namespace, pg_database
        WHERE nspname = 'public' AND datname = current_database()
          AND NOT has_schema_privilege('public', :right)""")
    if found := connection.execute(lacking, {"right": right}).first():
        user, keeper, is_owner = found
        if right == "CREATE" and not is_owner:
            raise InputError(f"upgrading or restoring takes the database's owner, not {user}")
        grant = "USAGE, CREATE" if is_owner else "USAGE"
        raise InputError(
            f"{user} lacks the right {right} on the schema public: have a member of {keeper} "
            f"run 'GRANT {grant} ON SCHEMA public TO {user}' in this database"
        )


def is_behind(connection: Connection) -> bool:
    return revision(connection) in (None, *migrations.revisions()[:-1])


def require_known(found: str | None, what: str = "the database's schema") -> None:
    if found is not None and found not in migrations.revisions():
        raise InputError(
            f"{what} is too new for this program (revision {found}; this hedgetree knows up to "
            f"{migrations.revisions()[-1]}): upgrade hedgetree, with 'pip install --upgrade' "
            "and the place you installed it from"
        )


def require_current(connection: Connection) -> None:
    found, needed = revision(connection), migrations.revisions()[-1]
    require_known(found)
    if found is None:
        raise InputError("the database has no hedgetree schema yet: run 'hedgetree db upgrade'")
    if found != needed:
        raise InputError(
            f"the database's schema is too old for this program (revision {found}; {needed} is "
            "needed): run 'hedgetree db backup FILE', then 'hedgetree db upgrade'"
        )


def lock(connection: Connection) -> None:
    """One change of schema at a time, until the transaction ends."""
    connection.execute(text("SELECT pg_advisory_xact_lock(1751409765, 1)"))


def migrate(connection: Connection, target: str, down: bool = False) -> None:
    from alembic import command
    from alembic.config import Config

    server = int((connection.dialect.server_version_info or (0,))[0])
    if server < OLDEST_SERVER:
        raise InputError(f"PostgreSQL {server} is too old: {OLDEST_SERVER} or newer is needed")
    if (encoding := connection.scalar(text("SHOW server_encoding"))) != "UTF8":
        raise InputError(f"the database's encoding is {encoding}: create it with ENCODING 'UTF8'")
    _require_right(connection, "CREATE")
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations.FOLDER).replace("%", "%%"))
    (command.downgrade if down else command.upgrade)(config, target)


def refresh_statistics(connection: Connection) -> None:
    """Analyse the tables that have doubled, if they are ours to analyse.

    Users query straight after storing, before autovacuum has come by, and a join that is planned
    for an empty table can take minutes.
    """
    grown = text("""
        SELECT string_agg(c.oid::regclass::text, ', ')
        FROM pg_class c JOIN pg_trigger ON tgrelid = c.oid
        WHERE tgname = 'refuse_change' AND pg_has_role(relowner, 'usage')
          AND pg_relation_size(c.oid) > 2.0 * relpages * current_setting('block_size')::int""")
    if tables := connection.scalar(grown):
        connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {tables}")
