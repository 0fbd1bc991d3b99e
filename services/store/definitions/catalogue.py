"""Reading definitions from PostgreSQL's catalogue, which every role may read."""

from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from hedgetree.services.store.rows import driver

OWN = Path(__file__).with_name("own.sql")

# Nothing of the store's is on the search path, and the server spells alike whatever its settings.
_NEUTRAL = """
SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL quote_all_identifiers = off;
SET LOCAL standard_conforming_strings = on; SET LOCAL intervalstyle = postgres;
SET LOCAL bytea_output = hex; SET LOCAL jit = off"""


class Definition(NamedTuple):
    """`table` is the table or view that the object is or belongs to; a function has none."""

    kind: str
    name: str
    table: str
    text: str


def definitions(connection: Connection) -> list[Definition]:
    return sorted(Definition(*row) for row in _ask(connection, OWN))


def shadows(connection: Connection, names: set[str]) -> list[tuple[str, str, str]]:
    """(kind, name, problem) for what can stand in for one of `names`, or for PostgreSQL's own."""
    return sorted(_ask(connection, OWN.with_name("shadows.sql"), {"names": list(names)}))


def extensions(connection: Connection) -> dict[str, str]:
    """The extension of each object that belongs to one, by the object's name."""
    return dict(_ask(connection, OWN.with_name("extensions.sql")))


def _ask(connection: Connection, script: Path, parameters: Any = None) -> list[Any]:
    with connection.begin_nested() as settings:
        connection.exec_driver_sql(_NEUTRAL)
        rows = driver(connection).execute(script.read_bytes(), parameters).fetchall()
        settings.rollback()
    return rows
