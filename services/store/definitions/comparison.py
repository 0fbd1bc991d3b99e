"""A store's definitions beside its release's.

Compared are tables, columns with their types and defaults, constraints, indexes, views, functions,
and triggers with whether they are on. Owners, grants, comments and storage settings are not.
"""

import re

from sqlalchemy import Connection

from hedgetree.services.store.definitions import catalogue, release
from hedgetree.services.store.definitions.catalogue import Definition

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\w+|\S""")
_OFF = " switched off"


def compare(connection: Connection) -> tuple[list[tuple[str, str]], list[str]]:
    """(object, problem) for what differs; and the users' own objects, which change no answer."""
    expected = {(each.kind, each.name): each for each in release.definitions()}
    found = {(each.kind, each.name): each for each in catalogue.definitions(connection)}
    names = {_bare_name(each) for each in expected.values()}
    gone = {each.table for key, each in expected.items() if _is_whole(each) and key not in found}
    qualifies = (connection.dialect.server_version_info or ()) < (16,)
    differences, own = [], []
    for key, each in (found | expected).items():
        subject = " ".join(key)
        if key not in found:
            problem = "it is missing"
        elif key not in expected:
            problem = "it was added"
            if _bare_name(each) not in names or each.kind == "plain index":
                if _is_whole(each) or each.kind in ("function", "plain index"):
                    own.append(each)
                continue
        elif found[key].text == each.text + _OFF:
            problem = "it is switched off"
        elif found[key].text == each.text or (
            qualifies and each.kind == "view" and _same_but_qualified(found[key].text, each.text)
        ):
            continue
        else:
            problem = "its definition is not the release's"
        if _is_whole(each) or each.table not in gone:
            differences.append((subject, problem))
    for kind, name, problem in catalogue.shadows(connection, names):
        differences.append((f"{kind} {name}", problem))
    return differences, _listed(connection, own) if own else []


def _listed(connection: Connection, own: list[Definition]) -> list[str]:
    """An extension stands for all its objects."""
    part_of = catalogue.extensions(connection)
    names = (
        f"extension {part_of[name]}" if name in part_of else f"{kind} {name}"
        for kind, name, *_ in own
    )
    return list(dict.fromkeys(names))


def _is_whole(definition: Definition) -> bool:
    """A table, view or sequence itself, rather than a part of one."""
    return definition.name == definition.table


def _bare_name(definition: Definition) -> str:
    return definition.table or definition.name.partition("(")[0]


def _same_but_qualified(found: str, expected: str) -> bool:
    """PostgreSQL 15 writes `t.x` where later ones write `x`, because `t` is the only table."""
    rest = _TOKEN.findall(found)[::-1]
    wanted = _TOKEN.findall(expected)
    for token, following in zip(wanted, [*wanted[1:], ""], strict=True):
        is_qualifier = rest[-2:-1] == ["."] and rest[-1] != "public"
        if is_qualifier and following != "." and rest[-3:-2] == [token]:
            del rest[-2:]
        if not rest or rest.pop() != token:
            return False
    return not rest
