"""The last head that this client saw of a store. A log that lacks it has gone backwards."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, text

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import client_files, seals
from hedgetree.services.store.rows import driver

_ENDS = text("""
    SELECT seq, hash, (SELECT hash FROM audit_entry ORDER BY seq LIMIT 1)
    FROM audit_entry ORDER BY seq DESC LIMIT 1""")
_SPAN = text("SELECT * FROM audit_entry WHERE seq BETWEEN :first AND :last ORDER BY seq")


@dataclass(frozen=True)
class Seen:
    """`origin` is the hash of that log's first entry. `given_up` is the reason for going on
    without this head."""

    seq: int
    head: str
    at: str
    origin: str
    database: str
    given_up: str | None = None

    def __str__(self) -> str:
        return f"entry {self.seq}, which this client saw on {self.at[:16].replace('T', ' ')} UTC"


@dataclass(frozen=True)
class Recalled:
    """The head that the log must hold, whether it does not, and those that no longer count."""

    last: Seen | None
    is_lost: bool
    former: list[Seen]


def look(connection: Connection, home: Path | None, give_up: str | None = None) -> Recalled:
    """Remember the log's head, unless the last one is lost and there is no reason to `give_up`.

    A store is known by its place: the embedded server's `home`, or else its address. A new database
    with a log of its own is another store in that place, of which nothing is expected. Each
    statement must see the latest commits, since another process may just have noted one.
    """
    place = place_of(connection, home)
    file = client_files.of_store("heads", place)
    kept = _read(file)
    seq, head, origin = connection.execute(_ENDS).first() or (0, "", "")
    database = _identity(connection)
    same = [s for s in kept if not s.given_up and (s.origin == origin or s.database == database)]
    lost = [seen for seen in same if not _leads_to(connection, seen, seq, head)]
    former = [seen for seen in kept if seen not in same]
    if lost and not give_up:
        return Recalled(lost[-1], True, former)
    former += [replace(seen, given_up=give_up) for seen in lost]
    if lost or (seq and [(s.head, s.database) for s in same] != [(head, database)]):
        now = Seen(seq, head, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", origin, database)
        heads = [asdict(seen) for seen in former + [now] * bool(seq)]
        try:
            client_files.write(file, json.dumps({"store": place, "heads": heads}, indent=1))
        except InputError:
            if lost:
                raise
    return Recalled(same[-1] if same else None, bool(lost), former)


def place_of(connection: Connection, home: Path | None) -> str:
    server = driver(connection).info
    return str(home or f"{server.host}:{server.port}/{server.dbname}")


def _read(file: Path) -> list[Seen]:
    try:
        return [Seen(**each) for each in json.loads(file.read_bytes())["heads"]]
    except OSError:
        return []
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{file}, where this client keeps the store's last head, is damaged: delete it, and "
            "verify against a kept head with --head"
        ) from None


def _leads_to(connection: Connection, seen: Seen, seq: int, head: str) -> bool:
    """Whether `head` follows from what was seen, link by link, and so can take its place."""
    reached = seen.head
    for entry in connection.execute(_SPAN, {"first": seen.seq + 1, "last": seq}):
        if entry.previous_hash != reached:
            return False
        reached = seals.entry_hash(entry)
    return reached == head


def _identity(connection: Connection) -> str:
    """Differs for a database that was created anew. A hosted server may hide its own identifier."""
    query = """SELECT oid, has_function_privilege('pg_control_system()', 'execute')
               FROM pg_database WHERE datname = current_database()"""
    number, is_open = connection.execute(text(query)).one()
    server = is_open and connection.scalar(
        text("SELECT system_identifier FROM pg_control_system()")
    )
    return f"{server or ''}/{number}"
