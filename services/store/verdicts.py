"""What this client's last full verification of a store found. Verifying stores nothing."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import client_files, heads
from hedgetree.services.store.rows import fetch


def keep(connection: Connection, home: Path | None, head: str, problems: int) -> None:
    verdict = {"at": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", "head": head, "problems": problems}
    with suppress(InputError):
        client_files.write(_file(connection, home), json.dumps(verdict))


def last(connection: Connection, home: Path | None) -> dict[str, Any] | None:
    """With `seq`, the entry that was verified last. It is None if the log lacks that entry."""
    try:
        kept = json.loads(_file(connection, home).read_bytes())
        verdict = {key: kept[key] for key in ("at", "head", "problems")}
    except (OSError, ValueError, KeyError, TypeError):
        return None
    found = fetch(connection, "SELECT seq FROM audit_entry WHERE hash = :head", head=kept["head"])
    return verdict | {"seq": found[0]["seq"] if found else None}


def _file(connection: Connection, home: Path | None) -> Path:
    return client_files.of_store("verified", heads.place_of(connection, home))
