"""What every use case starts from: a store, and answers that are plain JSON values."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import versions
from hedgetree.services.store.database import Database
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.versions import Content, Kind, Version

T = TypeVar("T")
Answer = dict[str, Any]
File = str | PathLike[str]
Renames = Sequence[str] | Mapping[str, str]


class Session:
    def __init__(self, db: str | None, home: File | None) -> None:
        self.database = Database(db, None if home is None else Path(home))
        self.started = ExitStack()
        """What runs in the background until the workspace is closed."""

    def read(self, reader: Callable[..., T], *arguments: Any) -> T:
        with self.database.transaction(snapshot=True) as connection:
            return reader(connection, *arguments)

    def fetch(self, query: str, **parameters: Any) -> list[Answer]:
        return self.read(lambda connection: fetch(connection, query, **parameters))

    def find(self, kind: Kind, reference: str) -> Version:
        return self.read(versions.find, kind, reference)

    def load(self, loader: Callable[[Connection, int], T], version: Version) -> T:
        return self.read(loader, version.record_id)

    def save(
        self, name: str, content: Content, provenance: Provenance, dry_run: bool = False
    ) -> Answer:
        if dry_run:
            return {"name": name, **content.facts}
        with self.database.transaction() as connection:
            return saved(*versions.save(connection, self.database.actor, name, content, provenance))

    def make(
        self, kind: Kind, name: str, provenance: Provenance, make: Callable[[], Content]
    ) -> Answer:
        """Store what `make` gives, unless the same work already gave the name's latest version."""
        versions.check_name(name)
        done = self.read(versions.made_by, kind, name, provenance)
        return saved(done, False) if done else self.save(name, make(), provenance)


def saved(version: Version, is_new: bool) -> Answer:
    return version.summary() | {"new": is_new}


def reference(answer: Answer) -> str:
    """The reference to exactly the version that an answer names."""
    return f"{answer['name']}@{answer['version']}"


def several(given: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]


def told(rename: Renames, ignore: Sequence[str]) -> dict[str, Any]:
    """What a user says of a table's columns, as far as anything is said."""
    pairs = (
        [f"{old}={new}" for old, new in rename.items()] if isinstance(rename, Mapping) else rename
    )
    return stated(rename=tuple(several(pairs)) or None, ignore=tuple(several(ignore)) or None)


def stated(**options: Any) -> dict[str, Any]:
    """The options that were given."""
    return {name: value for name, value in options.items() if value is not None}


def day_given(given: date | str, option: str) -> date:
    if isinstance(given, date) and not isinstance(given, datetime):
        return given
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise InputError(f"{option} is {given!r}: write a date as 2024-01-31") from None
