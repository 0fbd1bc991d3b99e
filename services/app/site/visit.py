"""What a page starts from: the store at one moment, and what the address asks for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection
from starlette.datastructures import QueryParams

from hedgetree.services.app.session import Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.report.site import Paged
from hedgetree.services.store.provenance import require_text
from hedgetree.services.store.rows import fetch

PAGE_SIZE = 50


@dataclass(frozen=True)
class Visit:
    session: Session
    connection: Connection
    asked: QueryParams

    def text(self, name: str) -> str | None:
        """None for a field that was left empty."""
        return require_text(self.asked.get(name, ""), name) or None

    def needed(self, name: str) -> str:
        if (given := self.text(name)) is None:
            raise InputError(f"the address lacks '{name}': follow a link from the menu")
        return given

    def number(self, name: str, default: int | None = None) -> int:
        return _number(name, self.needed(name)) if default is None or self.text(name) else default

    def numbers(self, name: str) -> list[int]:
        return list(dict.fromkeys(_number(name, each) for each in self.asked.getlist(name)))

    def paged(self, items: Sequence[Any], key: str = "page") -> Paged:
        page = self._page(key, len(items))
        return Paged(items[(page - 1) * PAGE_SIZE :][:PAGE_SIZE], page, PAGE_SIZE, len(items), key)

    def paged_rows(self, query: str, key: str = "page", **parameters: Any) -> Paged:
        counting = f"SELECT count(*) FROM ({query}) AS listed"
        count = fetch(self.connection, counting, **parameters)[0]["count"]
        page = self._page(key, count)
        some = f"{query} LIMIT {PAGE_SIZE} OFFSET {(page - 1) * PAGE_SIZE}"
        return Paged(fetch(self.connection, some, **parameters), page, PAGE_SIZE, count, key)

    def _page(self, key: str, count: int) -> int:
        return max(1, min(self.number(key, 1), -(-count // PAGE_SIZE)))


def _number(name: str, given: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", given.strip()):
        raise InputError(f"'{name}' is {given[:40]!r}: give a whole number")
    return int(given)
