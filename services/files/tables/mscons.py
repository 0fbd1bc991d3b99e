"""MSCONS, the EDIFACT message in which grid operators send a meter's load curve.

`LOC` names the meter and `PIA` the quantity, by its OBIS code. Each `QTY` is a value. Its interval
is in the `DTM` segments after it, or follows from the meter's start and step.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from math import nan

from pydifact.control.characters import Characters
from pydifact.exceptions import EDISyntaxError
from pydifact.parser import Parser
from pydifact.tokenizer import Tokenizer

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables.dates import YEARS
from hedgetree.services.files.tables.decoding import Source, TextSource, open_text
from hedgetree.services.files.tables.intervals import UNIT_CODES, Intervals
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import Origin, Table

_BLOCK = 200_000
_UNUSABLE = ("20", "Z30", "ZZZ")
_MEASURED = ("220", "46", "79", "136")
_STATUS = {"67": "substitute", "201": "proposed", "187": "forecast", "Z18": "provisional"}
_OBIS = re.compile(r"(\d+)-\d+:(\d+)\.(\d+)\.(\d+)")
_MOMENT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?([-+][01]?\d(?:00)?)?")
_NUMBER = re.compile(r"-?([0-9]{1,35}[.,]?[0-9]{0,35}|[.,][0-9]{1,35})")
_STEP_SECONDS = {"805": 3600, "806": 60, "807": 1}
_GAS_UNITS = {2: "m³", 3: "kWh", 6: "kg"}
"""By the tens of D in a gas profile's code, as BDEW lists them: 99.21 to 99.26 and so on."""
_TOTALS = "left out register readings and totals"
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class _Segment:
    elements: list[list[str]]

    def __call__(self, element: int, component: int = 0) -> str:
        parts = self.elements[element] if element < len(self.elements) else []
        return parts[component].strip()[:100] if component < len(parts) else ""

    def joined(self, element: int) -> str:
        return ":".join(self.elements[element])[:100] if element < len(self.elements) else ""


@dataclass
class _Quantity:
    segment: int
    value: float
    status: str
    unit: str
    start: int | None = None
    end: int | None = None


def read_mscons(file: Source, options: TableOptions) -> Table:
    message = _Interchange(file)
    with open_text(file) as source:
        try:
            for share, segments in _segments(file, source):
                for segment in segments:
                    message.read(segment)
                message.readings.check_size(share)
        except EDISyntaxError:
            raise message.error("the message is cut off or damaged: ask for it again") from None
    message.finish()
    origin = Origin(file.name, "edifact", source.encoding)
    return message.readings.table(origin, options, is_utc=message.has_offsets == {True})


def _segments(file: Source, source: TextSource) -> Iterator[tuple[float, Iterator[_Segment]]]:
    """Blocks of whole segments, with the share of the file that each completes."""
    text, read = source.block(_BLOCK).lstrip().replace("\n", ""), 0
    advice = text[:9] if text.startswith("UNA") else "UNA:+.? '"
    if len(advice) < 9 or len({*advice[3:5], advice[6], advice[8]}) < 4:
        raise EDISyntaxError("The separators are not distinct.")
    characters = Characters.from_str(advice)
    release, end = re.escape(advice[6]), re.escape(advice[8])
    whole = re.compile(rf".*(?<!{release})(?:{release}{release})*{end}")
    while text.strip(" \t\x1a"):
        found = whole.match(text)
        if not found:
            raise EDISyntaxError("A segment does not end.")
        read += found.end()
        tokens = Tokenizer().get_tokens(found[0].replace(advice, ""), characters)
        raw = Parser().convert_tokens_to_raw_segments(tokens)
        nested = ([[e] if isinstance(e, str) else list(e or ()) for e in each] for each in raw)
        yield read / file.size, map(_Segment, nested)
        text = text[found.end() :] + source.block(_BLOCK).replace("\n", "")


class _Interchange:
    def __init__(self, file: Source) -> None:
        self.readings = Intervals(file)
        self.has_offsets: set[bool] = set()
        self._file = file
        self._number = 0
        self._open: dict[str, int] = {}
        self._remarks: Counter[str] = Counter()
        self._quantity: _Quantity | None = None
        self._meter = self._obis = self._unit = ""
        self._is_metering_point = self._is_absolute = False
        self._offset: int | None = None
        self._start: int | None = None
        self._step: int | None = None
        self._index = 0

    def error(self, message: str) -> InputError:
        return InputError(f"{self._file}, segment {max(self._number, 1)}: {message}")

    def read(self, segment: _Segment) -> None:
        self._number += 1
        tag = segment(0)
        if not re.fullmatch("[A-Z]{3}", tag):
            raise self.error(f"{tag[:20]!r} is not a segment's name: ask for the message again")
        if tag in ("QTY", "LIN", "LOC", "NAD", "UNT"):
            self._close_quantity()
        if tag == "QTY":
            self._quantity = self._read_quantity(segment)
        elif tag == "DTM":
            self._read_time(segment(1), segment(1, 1), segment(1, 2))
        elif tag == "LOC" and (segment(1) == "172" or not self._is_metering_point):
            self._meter = segment(2) or segment(2, 3) or segment(3) or segment(3, 3)
            self._is_metering_point = segment(1) == "172"
            self._start = self._step = None
        elif tag == "LIN":
            self._obis, self._unit, self._index = segment(3), "", 0
        elif tag == "PIA" and segment(1) == "5":
            self._obis = re.sub(r":[A-Z][A-Z0-9]{1,2}(:.*)?$", "", segment.joined(2))
        elif tag == "MEA" and segment(1) == "AAZ":
            self._unit = segment(3)
        elif tag == "NAD":
            self._is_metering_point = False
        elif tag in ("UNB", "UNH", "UNT", "UNZ"):
            self._read_envelope(tag, segment)

    def finish(self) -> None:
        if self._open:
            raise self.error("the message has no end, so it is cut off: ask for it again")
        self._close_quantity()
        if len(self.readings):
            evened = "evened out intervals that the meter's clock made too long or short"
            self._remarks[evened] = self.readings.even_out()
            # Without an offset, the interval in which the clock jumps seems an hour longer.
            longest = 3600 if self.has_offsets == {True} else 7200
            self._remarks[_TOTALS] += self.readings.drop_longer(longest)
        if not len(self.readings):
            raise InputError(
                f"{self._file} holds no load curve, at most register readings or totals: ask for "
                "the values by hour or quarter-hour"
            )
        if len(self.has_offsets) > 1:
            raise self.error("some times have an offset from UTC and others none: correct them")
        for remark, count in (+self._remarks).most_common(10):
            progress.notice(f"{self._file}: {remark} ({count:,})")

    def _read_envelope(self, tag: str, segment: _Segment) -> None:
        if tag in self._open or (tag == "UNZ" and "UNH" in self._open):
            raise self.error("the message before has no end, so it is cut off: ask for it again")
        if tag == "UNH":
            if segment(2) != "MSCONS":
                raise self.error(f"this is a {segment(2)!r} message: meter values come as MSCONS")
            self._meter = self._obis = self._unit = ""
            self._offset = self._start = self._step = None
            self._is_metering_point = False
        if tag == "UNB" and segment(11) not in ("", "0"):
            progress.notice(f"{self._file}: it is flagged as a test, so its values may not be real")
        if tag in ("UNB", "UNH"):
            self._open[tag] = self._number
        elif tag == "UNZ":
            self._open.pop("UNB", None)
        elif segment(1).lstrip("0") != str(self._number + 1 - self._open.pop("UNH", 1)):
            self._remarks["check messages that have more or fewer segments than they count"] += 1

    def _read_quantity(self, segment: _Segment) -> _Quantity:
        status, text = segment(1), segment(1, 1)
        is_missing = status in _UNUSABLE or text.upper() in ("", "NULL")
        if not is_missing and not _NUMBER.fullmatch(text):
            raise self.error(f"{text[:60]!r} is not a number: ask for the message again")
        value = nan if is_missing else float(text.replace(",", "."))
        return _Quantity(self._number, value, status, segment(1, 2) or self._unit)

    def _read_time(self, qualifier: str, text: str, form: str) -> None:
        quantity = self._quantity
        if qualifier == "672":
            if not re.fullmatch("[0-9]{1,6}", text) or form not in _STEP_SECONDS:
                raise self.error(f"{text!r} is not a step in minutes: ask for the message again")
            self._step = int(text) * _STEP_SECONDS[form]
        elif qualifier in ("ZZZ", "735") and re.fullmatch("[-+]?[01]?[0-9](00)?", text):
            self._offset = _offset_seconds(text)
        elif qualifier == "163" and quantity is None:
            self._start, self._index = self._moment(text), 0
        elif qualifier == "163" and quantity:
            quantity.start = self._moment(text)
        elif qualifier == "164" and quantity:
            quantity.end = self._moment(text)
        elif qualifier == "324" and quantity:
            first, last = text[: len(text) // 2], text[(len(text) + 1) // 2 :]
            quantity.start, quantity.end = self._moment(first), self._moment(last)

    def _moment(self, text: str) -> int:
        found = _MOMENT.fullmatch(text)
        try:
            year, month, day, hour, minute, second = map(
                int, found.groups("0")[:6] if found else ()
            )
            days = date(year, month, day).toordinal() - _EPOCH
            if not found or year not in YEARS or hour > 24:
                raise ValueError
        except ValueError:
            raise self.error(f"{text!r} is not a time: ask for the message again") from None
        offset = _offset_seconds(found[7]) if found[7] else self._offset
        if found[4] and self._quantity:
            self.has_offsets.add(offset is not None)
        self._is_absolute = offset is not None
        return days * 86400 + hour * 3600 + minute * 60 + second - (offset or 0)

    def _close_quantity(self) -> None:
        quantity, self._quantity = self._quantity, None
        if quantity is None:
            return
        start, end = quantity.start, quantity.end
        if start is None and end is None and self._start is not None and self._step:
            start = self._start + self._index * self._step
            self.has_offsets.add(self._is_absolute)
        if start is not None and end is None and self._step:
            end = start + self._step
        self._index += 1
        obis = _OBIS.search(self._obis)
        if start is None or end is None or _is_register(obis):
            self._remarks[_TOTALS] += 1
            return
        if quantity.status in _UNUSABLE:
            self._remarks["left out values that are marked as unusable"] += 1
        elif quantity.status not in _MEASURED:
            kind = _STATUS.get(quantity.status, f"status {quantity.status[:9]!r}")
            self._remarks[f"read {kind} values like measured ones"] += 1
        unit = UNIT_CODES.get(quantity.unit.upper(), quantity.unit) or _unit_of(obis)
        keys = {"meter": self._meter or "none", "obis": self._obis or "none"}
        series = self.readings.series("quantity", unit, keys)
        self.readings.add(series, quantity.segment, start, end, quantity.value)


def _offset_seconds(text: str) -> int:
    hours = int(text)
    return (hours // 100 if len(text.lstrip("+-")) > 2 else hours) * 3600


def _is_register(obis: re.Match[str] | None) -> bool:
    pattern = r"1-\d+:\d+\.8\.\d+|7-\d+:99\.[236][1-6]\.[02]"
    return obis is not None and bool(re.fullmatch(pattern, obis[0]))


def _unit_of(obis: re.Match[str] | None) -> str:
    """A code A-B:C.D.E gives the medium (A), what is measured (C) and how (D)."""
    if obis is None:
        return ""
    medium, measured, method, _ = map(int, obis.groups())
    if medium == 7:
        is_amount = measured == 99 and 1 <= method % 10 <= 6
        return _GAS_UNITS.get(method // 10, obis[0]) if is_amount else obis[0]
    base = "kW" if measured in (1, 2, 15, 16) else "kvar" if 3 <= measured <= 8 else ""
    if medium != 1 or not base or method not in (4, 5, 9, 10, 29):
        return ""
    return base if method in (4, 5) else f"{base}h"
