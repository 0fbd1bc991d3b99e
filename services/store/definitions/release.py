"""The definitions that this release's migrations make.

They are read off a scratch server that has just run the migrations, and kept in a file that names
those migrations by their hash. `make definitions` writes the file that ships with the package.
While that is out of date, as after an edit of a migration, the client makes one of its own.
"""

import hashlib
import json
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from sqlalchemy import NullPool, create_engine

from hedgetree import migrations
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import client_files, schema
from hedgetree.services.store.address import Address
from hedgetree.services.store.definitions import catalogue
from hedgetree.services.store.definitions.catalogue import Definition
from hedgetree.services.store.embedded import EmbeddedServer

SHIPPED = migrations.FOLDER / "definitions.json"


@cache
def definitions() -> list[Definition]:
    source = _source_hash()
    own = client_files.folder() / f"definitions-{source[:16]}.json"
    for file in (SHIPPED, own):
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (kept := json.loads(file.read_bytes()))["source"] == source:
                return [Definition(*each) for each in kept["definitions"]]
    made = _migrate_afresh()
    with suppress(InputError):
        client_files.write(own, _as_json(made))
    return made


def _source_hash() -> str:
    scripts = [*migrations.FOLDER.glob("sql/*.sql"), *migrations.FOLDER.glob("versions/*.py")]
    texts = (path.read_text(encoding="utf-8") for path in (*sorted(scripts), catalogue.OWN))
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _migrate_afresh() -> list[Definition]:
    with tempfile.TemporaryDirectory() as folder, progress.task("Reading the release's schema"):
        server = EmbeddedServer(Path(folder, "home"))
        try:
            connect = Address.parse(server.url()).connect
            engine = create_engine("postgresql+psycopg://", creator=connect, poolclass=NullPool)
            with engine.begin() as connection:
                schema.migrate(connection, "head")
                return catalogue.definitions(connection)
        finally:
            server.stop()


def _as_json(made: list[Definition]) -> str:
    """One object a line, so that a diff shows what a migration changed."""
    lines = ",\n".join(map(json.dumps, made))
    return f'{{"source": "{_source_hash()}", "definitions": [\n{lines}\n]}}\n'


if __name__ == "__main__":
    SHIPPED.write_text(_as_json(_migrate_afresh()))
