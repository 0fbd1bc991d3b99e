"""Running psql no less safely than hedgetree connects: with TLS, and no secret in its arguments."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import binaries
from hedgetree.services.store.database import Database


def run_psql(database: Database, arguments: Sequence[str]) -> int:
    """Returns psql's exit code."""
    address, environment = database.address(), dict(os.environ)
    command = [str(_program(database)), *arguments, "--dbname", address.url()]
    secrets = address.secrets
    if password := secrets.pop("password", None):
        environment["PGPASSWORD"] = password
    with tempfile.TemporaryDirectory() as folder:
        # Other secrets have no variable. There is only one service, so the user's own comes first.
        if secrets and "service" not in address.parameters and "PGSERVICE" not in environment:
            service = Path(folder, "service.conf")
            lines = ["[hedgetree]", *(f"{key}={value}" for key, value in secrets.items()), ""]
            service.write_text("\n".join(lines), encoding="utf-8")
            environment |= {"PGSERVICEFILE": str(service), "PGSERVICE": "hedgetree"}
        process = subprocess.Popen(command, env=environment)
        while True:
            # Ctrl-C is meant for psql, which cancels its query and goes on.
            with suppress(KeyboardInterrupt):
                return process.wait()


def _program(database: Database) -> Path:
    if database.server:
        return database.server.programs() / "psql"
    if folder := next(binaries.of_the_system("psql"), None):
        return folder / "psql"
    with database.connect() as connection:
        is_encrypted = connection.pgconn.ssl_in_use
    if is_encrypted or not binaries.bundled():
        why = ", and the one that comes with hedgetree has no TLS" if binaries.bundled() else ""
        raise InputError(
            f"no psql is installed{why}: install PostgreSQL's client, or use 'hedgetree sql'"
        )
    return binaries.bundled()[0] / "psql"
