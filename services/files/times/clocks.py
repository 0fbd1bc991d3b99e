"""What a cell says besides its date: a time, an interval or an hour's number, and a zone."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

UNKNOWN = int(np.iinfo(np.int32).min)
DATE = "@"
"""Stands where a date was taken out of the cell."""

WINTER_ZONES = {
    "CET": "Europe/Berlin",
    "MEZ": "Europe/Berlin",
    "EET": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
}
SUMMER_ZONES = {
    "CEST": "Europe/Berlin",
    "MESZ": "Europe/Berlin",
    "EEST": "Europe/Helsinki",
    "WEST": "Europe/Lisbon",
    "BST": "Europe/London",
}
ZONE_NAMES = "|".join((*SUMMER_ZONES, *WINTER_ZONES))
OFFSET = r"(?:Z|UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?|[-+]\d\d(?::?\d\d)?"

_ZONE_PAIR = rf"(?:{ZONE_NAMES})(?:/(?:{ZONE_NAMES}))?"
_POINT = re.compile(
    rf"(?:[A-Z]+\.?,? (?={DATE}))?(?:{DATE}[T_:,]? ?)?"
    r"(?:(?P<hour>\d\d?)(?P<early_mark>[AB](?=:))?"
    r"(?:[:.H]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[AP])\.?M\.?|UHR|H|(?P<mark>[AB]))?)?"
    rf" ?\(?(?:(?P<offset>{OFFSET})|(?P<zone>{_ZONE_PAIR}))?\)?(?:\[[A-Z/_]+\])?"
)
_BETWEEN = re.compile(rf" (?:-|BIS|TO) |[-/](?={DATE})")
_TIGHT = re.compile(
    rf"({DATE},? )?(\d\d?[AB]?(?:[:.]\d\d)?[AB]?) ?- ?(\d\d?[AB]?(?:[:.]\d\d)?[AB]?)(.*)"
)
_DASH_AFTER_DATE = re.compile(rf"{DATE} - \d")
_NUMBERED = re.compile(
    r"(?P<word>HOUR|STUNDE|STD\.?|HE|H|QH?|PERIOD|P|)[ _]?(?P<number>\d{1,3})(?:\.0)?[ _]?"
    r"(?P<mark>[AB])?(?:[ _]?Q(?P<quarter>[1-4]))?"
)


class Clock(NamedTuple):
    """Seconds since midnight, or `UNKNOWN`. `fold` is 0 in the first of two equal hours, then 1."""

    start: int = UNKNOWN
    end: int = UNKNOWN
    offset: int = UNKNOWN
    fold: int = UNKNOWN
    zone: str = ""


class Numbered(NamedTuple):
    """The `number`-th period of a day, such as `Hour 3B Q2`; `quarter` is 0 if there is none."""

    number: int
    fold: int
    quarter: int
    is_hour: bool


def parse_clocks(texts: Sequence[str]) -> list[Clock | None]:
    """The distinct cells of one column. Together they show whether `-01:00` is an offset."""
    tidy = [_tidy(text) for text in texts]
    pairs = [(_point(m[2]), _point(m[3])) for text in tidy if (m := _TIGHT.fullmatch(text))]
    spans = [(last.start - first.start) % 86400 for first, last in pairs if first and last]
    are_intervals = 2 * sum(0 < span <= 3600 for span in spans) > len(spans)
    return [_clock(text, are_intervals) for text in tidy]


def parse_numbered(text: str) -> Numbered | None:
    found = _NUMBERED.fullmatch(_tidy(text))
    if not found:
        return None
    is_hour = found["word"][:1] in ("H", "S") or bool(found["quarter"] or found["mark"])
    return Numbered(int(found["number"]), _fold(found["mark"]), int(found["quarter"] or 0), is_hour)


def offset_seconds(text: str) -> int:
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    if not found:
        return 0
    return int(f"{found[1]}1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60)


def _tidy(text: str) -> str:
    text = re.sub("[–—−]", "-", " ".join(text.upper().split()))
    return text.replace(f"{DATE} - ", f"{DATE} ") if _DASH_AFTER_DATE.match(text) else text


def _fold(mark: str | None) -> int:
    return "AB".index(mark) if mark else UNKNOWN


def _clock(text: str, are_intervals: bool) -> Clock | None:
    if are_intervals and (tight := _TIGHT.fullmatch(text)):
        text = f"{tight[2]} - {tight[3]}{tight[4]}"
    first, *rest = map(_point, _BETWEEN.split(text))
    if not rest:
        return first
    last = rest[0]
    if len(rest) > 1 or first is None or last is None or UNKNOWN in (first.start, last.start):
        return None
    # A zone after the end holds for the start too, unless the clock changes in between.
    if first[2:] == Clock()[2:] and (last.offset != UNKNOWN or last.start > first.start):
        first = last._replace(start=first.start)
    return first._replace(end=last.start)


def _point(text: str) -> Clock | None:
    found = _POINT.fullmatch(text)
    if not found:
        return None
    offset = offset_seconds(found["offset"]) if found["offset"] else UNKNOWN
    start = UNKNOWN if found["hour"] is None else _seconds(found)
    if start is None or (found["offset"] and abs(offset) > 14 * 3600):
        return None
    fold = _fold(found["mark"] or found["early_mark"])
    return Clock(start, UNKNOWN, offset, fold, found["zone"] or "")


def _seconds(found: re.Match[str]) -> int | None:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = round(float((found["second"] or "0").replace(",", ".")))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "P")
    seconds = hour * 3600 + minute * 60 + second
    if hour == 23 and seconds == 86400:  # unlike 24:00, 23:59:59.996 need not be an end
        seconds -= 1
    return seconds if minute < 60 and second <= 60 and seconds <= 86400 else None
