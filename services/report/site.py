"""The pages of `hedgetree serve`, in the report's style and from its parts."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment
from plotly.offline import get_plotlyjs

from hedgetree.services.domain import words
from hedgetree.services.domain.deals import DEFAULT_BOOK
from hedgetree.services.domain.products import PROFILES
from hedgetree.services.report import wording
from hedgetree.services.report.page import asset, environment

ASSETS = {"site.css": "text/css", "site.js": "text/javascript"}
CHOICES = ("book", "as_of", "date", "since", "by", "quotes", "spot", "gas", "co2")
"""What links between the pages of a book keep."""
_OF_A_BOOK = ("", "book", "hedge", "value")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


@dataclass(frozen=True)
class Paged:
    """Page `number` of a list of `count`. `key` names its number in an address."""

    items: Sequence[Any]
    number: int
    size: int
    count: int
    key: str

    @property
    def last(self) -> int:
        return -(-self.count // self.size)


@dataclass(frozen=True)
class Links:
    """The page that was asked for, and what every link from it must carry."""

    page: str
    pairs: Sequence[tuple[str, str]]
    carried: Mapping[str, str]

    def to(self, page: str, /, **asked: Any) -> str:
        if self.page in _OF_A_BOOK and page in _OF_A_BOOK:
            is_same = asked.get("book") in (None, self.asked("book") or DEFAULT_BOOK)
            chosen = (*CHOICES, "run") if is_same else CHOICES
            asked = {key: self.asked(key) for key in chosen} | asked
        given = {key: value for key, value in asked.items() if value not in (None, "")}
        query = urlencode(given | dict(self.carried), doseq=True, safe="@")
        return f"./{page}?{query}".removesuffix("?")

    def here(self, **changes: Any) -> str:
        asked: dict[str, list[str]] = {}
        for key, value in self.pairs:
            asked.setdefault(key, []).append(value)
        return self.to(self.page, **(asked | {"token": None} | changes))

    def asked(self, key: str) -> str:
        return dict(self.pairs).get(key, "")

    def asset(self, name: str) -> str:
        return self.to(name, v=_fingerprint(name))

    def of_subject(self, subject: str) -> str | None:
        """The page of what an entry of the log is about."""
        kind, _, name = subject.partition(" ")
        if found := re.fullmatch(r"(?:\w+ \d+ of )?(run|hedge|backtest) (\d+)", subject):
            return self.to(found[1], id=found[2])
        if kind == "book":
            return self.to("book", book=name)
        is_version = kind in ("series", "scenarios", "tree", "portfolio", "quotes", "model")
        if is_version and (found := re.match(r"[^@]+@\d+", name)):
            return self.to("version", kind=kind, ref=found[0])
        return None


def render(template: str, links: Links, notices: Sequence[str], /, **values: Any) -> str:
    page = _templates().get_template(f"site/{template}.html")
    return page.render(values, links=links, notices=list(dict.fromkeys(notices))).lstrip()


def prepare() -> None:
    """Compile the templates now, so that the first visitor need not wait for it."""
    for name in _templates().list_templates(["html"]):
        _templates().get_template(name)
    for name in ASSETS:
        _fingerprint(name)


@cache
def asset_text(name: str) -> bytes:
    if name == "site.css":
        return (asset("report.css") + asset("site/site.css")).encode()
    return f"{get_plotlyjs()}\n;{asset('report.js')}".encode()


@cache
def _fingerprint(name: str) -> str:
    return hashlib.sha256(asset_text(name)).hexdigest()[:12]


@cache
def _templates() -> Environment:
    templates = environment()
    templates.filters |= {"plain": _plain, "flat": _flat, "sentence": words.sentence}
    templates.filters |= {"apart": _apart, "place": words.place, "stretches": words.stretches}
    templates.globals["by_profile"] = lambda rows: sorted(
        rows, key=lambda row: (PROFILES.index(row["profile"]), row["month"])
    )
    return templates


def _plain(value: Any) -> str:
    match value:
        case None | [] | "":
            return "–"
        case bool():
            return "yes" if value else "no"
        case int():
            return str(value) if abs(value) < 10_000 else wording.number(value)
        case float():
            return wording.figure(value)
        case datetime():
            return wording.stamp(value.astimezone(UTC).isoformat())
        case str():
            return wording.stamp(value) if _MOMENT.fullmatch(value) else value
        case list() | tuple():
            return ", ".join(map(_plain, value))
    return json.dumps(value, ensure_ascii=False)


def _apart(pair: Sequence[Any]) -> list[str]:
    if all(isinstance(each, float) for each in pair):
        return [wording.typeset(each) for each in words.apart(pair)]
    return [_plain(each) for each in pair]


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested values by their dotted names, less those that are not set."""
    for name, value in values.items():
        if isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
            value = dict(enumerate(value, start=1))
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        elif value not in (None, []):
            yield f"{prefix}{name}", value
