"""Named versions: finding one by reference, and storing the next."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Connection, func, select, text

from hedgetree.models.records import record, record_input, version
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.store import pruning
from hedgetree.services.store.provenance import Provenance, require_text
from hedgetree.services.store.records import Record, new_record

Kind = Literal["series", "scenarios", "tree", "portfolio", "quotes", "model"]

LONGEST_NAME = 200
_MADE_BY = {"scenarios": "scenarios sample", "tree": "tree build", "model": "run solve --model"}


@dataclass(frozen=True)
class Version:
    record_id: int
    kind: Kind
    name: str
    version: int
    digest: str
    facts: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.name}@{self.version}"

    def summary(self) -> dict[str, Any]:
        return {"name": self.name, "version": self.version, "digest": self.digest, **self.facts}


class Pinned(str):
    """A reference taken from an answer. Kinds share names, so the digest must match as well."""

    digest: str | None


@dataclass(frozen=True)
class Content:
    """What a version will hold: its digest, the facts to list, and how to write its rows.

    A digest that is cheaper once the rows are written may come as a function.
    """

    kind: Kind
    hashed: str | Callable[[], str]
    facts: Mapping[str, Any]
    write: Callable[[Record], None]

    @property
    def digest(self) -> str:
        return self.hashed() if callable(self.hashed) else self.hashed


_SELECT = select(version, record.c.facts).join(record, record.c.record_id == version.c.record_id)


def check_name(name: str) -> None:
    require_text(name, "the name")
    if not name.strip() or len(name) > LONGEST_NAME or "@" in name:
        raise InputError(
            f"{name[:LONGEST_NAME]!r} cannot be a name: use 1 to {LONGEST_NAME} characters "
            "and no @, which marks a version"
        )


def latest(connection: Connection, kind: Kind, name: str) -> Version | None:
    named = _SELECT.where(version.c.kind == kind, version.c.name == name)
    row = connection.execute(named.order_by(version.c.version.desc()).limit(1)).first()
    return Version(*row) if row else None


def by_record(connection: Connection, record_id: int) -> Version:
    return Version(*connection.execute(_SELECT.where(version.c.record_id == record_id)).one())


def find(connection: Connection, kind: Kind, reference: str) -> Version:
    """The version that `NAME` (the latest), `NAME@3` or `NAME@LABEL` means."""
    found = _named(connection, kind, reference)
    if isinstance(reference, Pinned) and reference.digest not in (None, found.digest):
        raise InputError(
            f"the answer that names {reference} is not that of {kind} {found}: it is of another "
            "kind, or from another store"
        )
    return found


def tags(connection: Connection, kind: Kind, name: str) -> dict[str, int]:
    """The version that each of a name's tags is on."""
    query = text("SELECT tag, version FROM version_tags WHERE kind = :kind AND name = :name")
    rows = connection.execute(query, {"kind": kind, "name": name})
    return dict(sorted((row.tag, row.version) for row in rows))


def _named(connection: Connection, kind: Kind, reference: str) -> Version:
    name, at, number = require_text(reference, "the name").partition("@")
    newest = latest(connection, kind, name)
    if newest is None:
        names = connection.scalars(select(version.c.name).where(version.c.kind == kind).distinct())
        raise InputError(
            f"no {kind} named {name!r}{suggestion(name, names)}: see 'hedgetree {kind} list', "
            f"or store it with 'hedgetree {_MADE_BY.get(kind, f'{kind} import')}'"
        )
    if not at:
        return newest
    if not re.fullmatch(r"[0-9]{1,9}", number):
        if number not in (known := tags(connection, kind, name)):
            raise InputError(
                f"{kind} {name!r} has no tag {number!r}{suggestion(number, known)}: write NAME, "
                f"NAME@3 for a version, or one of its tags ({', '.join(known) or 'it has none'})"
            )
        number = str(known[number])
    wanted = (version.c.kind == kind, version.c.name == name, version.c.version == int(number))
    if row := connection.execute(_SELECT.where(*wanted)).first():
        return Version(*row)
    raise InputError(f"{kind} {name!r} has no version {number}: the latest is {newest.version}")


def made_by(
    connection: Connection, kind: Kind, name: str, provenance: Provenance
) -> Version | None:
    """The latest version of a name, if the same work on the same inputs made it."""
    newest = latest(connection, kind, name)
    if newest is None or pruning.is_lost(connection, newest.record_id):
        return None
    recipe = connection.scalar(
        select(record.c.recipe).where(record.c.record_id == newest.record_id)
    )
    return _unchanged(connection, newest, provenance) if recipe == provenance.recipe else None


def inputs_of(connection: Connection, record_id: int) -> list[tuple[str, int]]:
    query = select(record_input.c.role, record_input.c.input_id)
    found = connection.execute(
        query.where(record_input.c.record_id == record_id).order_by("position")
    )
    return [(role, source) for role, source in found]


def lock_name(connection: Connection, kind: Kind, name: str) -> None:
    """One writer per name, until the transaction ends."""
    key = func.hashtext(f"{kind} {name}")
    connection.execute(select(func.pg_advisory_xact_lock(1751409767, key)))


def save(
    connection: Connection, actor: str | None, name: str, content: Content, provenance: Provenance
) -> tuple[Version, bool]:
    """Store the next version of a name, unless the latest is the same. True if it is new."""
    check_name(name)
    lock_name(connection, content.kind, name)
    newest = latest(connection, content.kind, name)
    if newest and _is_same(connection, newest, content, provenance):
        return _unchanged(connection, newest, provenance), False
    number = newest.version + 1 if newest else 1
    subject = f"{content.kind} {name}@{number}"
    with new_record(connection, actor, provenance, subject, content.facts) as stored:
        content.write(stored)
        stored.insert(version, kind=content.kind, name=name, version=number, digest=content.digest)
    return by_record(connection, stored.id), True


def _is_same(
    connection: Connection, newest: Version, content: Content, provenance: Provenance
) -> bool:
    """The digest leaves out the zone, and the clusters or model that a derived version carries."""
    if newest.facts.get("timezone") != content.facts.get("timezone"):
        return False
    if provenance.action.endswith("import"):
        return newest.digest == content.digest and not pruning.is_pruned(
            connection, newest.record_id
        )
    return (
        all(newest.facts.get(key) == value for key, value in content.facts.items())
        and inputs_of(connection, newest.record_id) == list(provenance.inputs)
        and newest.digest == content.digest
        and not pruning.is_lost(connection, newest.record_id)
    )


def _unchanged(connection: Connection, newest: Version, provenance: Provenance) -> Version:
    note = connection.scalar(select(record.c.note).filter_by(record_id=newest.record_id))
    if provenance.note not in (None, note):
        progress.notice(f"{newest.kind} {newest} is unchanged, so the note was not stored")
    return newest
