"""ENTSO-E's XML market documents (IEC 62325): prices, load, generation and the like.

A document has `TimeSeries`, each with `Period`s of numbered `Point`s. It is parsed as a stream,
and a document type declaration is refused, so no entity is ever expanded or fetched.
"""

import re
from array import array
from collections import defaultdict
from datetime import datetime
from math import isfinite, nan
from xml.parsers import expat

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.dates import YEARS
from hedgetree.services.files.tables.decoding import Source, open_text
from hedgetree.services.files.tables.intervals import UNIT_CODES, Intervals
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import Origin, Table

_BLOCK = 500_000
_LONGEST_TEXT = 100_000
_MOST_NAMES = 1000
_DEEPEST = 30
_KEYS = {
    "classificationSequence_AttributeInstanceComponent.position": "sequence",
    "contract_MarketAgreement.type": "contract",
    "in_Domain.mRID": "area",
    "inBiddingZone_Domain.mRID": "area",
    "out_Domain.mRID": "out area",
    "outBiddingZone_Domain.mRID": "out area",
    "MktPSRType/psrType": "production type",
    "MktPSRType/PowerSystemResources/name": "plant",
    "businessType": "business type",
    "flowDirection.direction": "direction",
}
"""Short names for the fields that tell series apart. The others keep their own."""
_NO_KEY = re.compile(r"(?i)^(mRID|curveType|Reason.*)$|_Unit\.name$|date|time|nominalP|voltage")
_DURATION = re.compile(r"PT(?:(\d{1,4})H)?(?:(\d{1,4})M)?(?:(\d{1,4})S)?")

_Points = dict[tuple[str, str], tuple["array[int]", "array[float]"]]
"""By field and category: each point's position and line, and its value."""


def read_market_document(file: Source, options: TableOptions) -> Table:
    document, fed = _Document(file), 0
    parser = document.parser
    with open_text(file) as source:
        text = source.block(_BLOCK)
        # A browser saves a sentence of its own above the document.
        opening = max(text.find("<"), 0)
        document.skipped_lines, text = text.count("\n", 0, opening), text[opening:]
        try:
            while text:
                parser.Parse(text)
                fed += len(text.encode())
                if fed - parser.CurrentByteIndex > _LONGEST_TEXT:
                    raise document.error("a tag or comment does not end: download the file again")
                if len(parser.intern) > _MOST_NAMES:
                    raise document.error("it has more kinds of tag than any market document")
                document.readings.check_size(fed / file.size)
                text = source.block(_BLOCK)
            parser.Parse("", True)
        except expat.ExpatError as error:
            raise document.error(
                f"the XML is cut off or damaged ({expat.ErrorString(error.code)}): "
                "download the file again"
            ) from None
    if not len(document.readings):
        reason = f" ({document.reason[:300]!r})" if document.reason else ""
        raise InputError(f"{file} holds no time series{reason}: ask for another period or area")
    return document.readings.table(Origin(file.name, "xml", source.encoding), options)


class _Document:
    def __init__(self, file: Source) -> None:
        self.readings = Intervals(file)
        self.reason = ""
        self.skipped_lines = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self._file = file
        self._path: list[str] = []
        self._text = ""
        self._series: dict[str, str] = {}
        self._period: dict[str, str] = {}
        self._point: dict[str, str] = {}
        self._points: _Points = defaultdict(lambda: (array("q"), array("d")))
        self._periods: list[tuple[dict[str, str], _Points]] = []
        self._count = 0

    @property
    def _line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._file}, line {line or self._line}: {message}")

    def _refuse_doctype(self, *_: object) -> None:
        raise self.error("a market document has no DOCTYPE: download the file again")

    def _start(self, tag: str, _: object) -> None:
        self._path.append(tag.rpartition(":")[2])
        self._text = ""
        if len(self._path) > _DEEPEST:
            raise self.error("its tags are nested deeper than in any market document")

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()
        if len(self._text) > _LONGEST_TEXT:
            raise self.error("a tag holds more text than in any market document")

    def _end(self, _: str) -> None:
        text, self._text = self._text.strip(), ""
        match self._path[1:]:
            case ["TimeSeries", "Period", "Point", name]:
                self._point[name] = text
            case ["TimeSeries", "Period", "Point"]:
                self._end_point()
            case ["TimeSeries", "Period", "timeInterval", name] | ["TimeSeries", "Period", name]:
                self._period[name] = text
            case ["TimeSeries", "Period"]:
                if self._points:
                    self._periods.append((self._period, dict(self._points)))
                self._period = {}
                self._points.clear()
            case ["TimeSeries"]:
                self._end_series()
            case ["TimeSeries", *names] if text and not names[0].endswith("Period"):
                self._series["/".join(names)] = text
                limits.enforce(self._file.name, len(self._series), 100, "fields in one series")
            case ["Reason", "text"]:
                self.reason = text
        self._path.pop()

    def _end_point(self) -> None:
        point, self._point = self._point, {}
        position = point.get("position", "")
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", position[:20]):
            raise self.error(f"a point has the position {position[:20]!r}: correct it")
        category = " ".join(v for k, v in point.items() if k.endswith(("category", "direction")))
        for name, text in point.items():
            if name.lower().endswith(("amount", "quantity")):
                try:
                    value = float(text) if text else nan
                    if text and (not isfinite(value) or "_" in text):
                        raise ValueError
                except ValueError:
                    raise self.error(f"{text[:60]!r} is not a number: correct it") from None
                places, values = self._points[name, category[:60]]
                places.extend((int(position[:20]), self._line))
                values.append(value)
                self._count += 1
        limits.enforce(self._file.name, self._count, limits.TABLE_ROWS, "readings or more")
        limits.enforce(self._file.name, len(self._points), 100, "kinds of value in one period")

    def _end_series(self) -> None:
        fields, periods, self._series, self._periods = self._series, self._periods, {}, []
        if fields.get("cancelledTS") == "A01":
            progress.notice(f"{self._file}, line {self._line}: left out a cancelled time series")
            return
        keys = {_KEYS.get(k, k): v[:100] for k, v in fields.items() if not _NO_KEY.search(k)}
        if "production type" in keys:
            is_drawn = "outBiddingZone_Domain.mRID" in fields and "area" not in keys
            keys = {"flow": "consumption" if is_drawn else "generation"} | keys
        curve = fields.get("curveType", "A01")
        if curve not in ("A01", "A02", "A03"):
            raise self.error(f"curve type {curve[:9]!r} gives no value per interval: ask for A01")
        for period, points in periods:
            for (name, category), (places, values) in points.items():
                own = keys | {"resolution": period.get("resolution", "")[:20]}
                own |= {"category": category} if category else {}
                series = self.readings.series(
                    name.removesuffix(".amount"), _unit(name, fields), own
                )
                self._add(series, period, curve == "A03", places, values)

    def _add(
        self,
        series: int,
        period: dict[str, str],
        holds_on: bool,
        places: "array[int]",
        values: "array[float]",
    ) -> None:
        """Under curve type A03 a value `holds_on` until the next point, or the period's end."""
        positions, lines = np.frombuffer(places, np.int64).reshape(-1, 2).T
        start, step, count = self._grid(period, lines[0])
        order = np.argsort(positions, kind="stable")
        wrong = (positions[order] > count) | (np.diff(positions[order], prepend=0) == 0)
        if wrong.any():
            index = order[np.argmax(wrong)]
            raise self.error(
                f"position {positions[index]} comes twice, or is not among the period's {count}: "
                "download the file again",
                lines[index],
            )
        steps = positions[order]
        self.readings.check_size(0, count + 1 - steps[0] if holds_on else len(steps))
        if holds_on:
            order = np.repeat(order, np.diff(steps, append=count + 1))
            steps = np.arange(steps[0], count + 1)
        starts = start + (steps - 1) * step
        self.readings.extend(series, lines[order], starts, step, np.frombuffer(values)[order])

    def _grid(self, period: dict[str, str], line: int) -> tuple[int, int, int]:
        """The period's start, and the seconds and number of its steps."""
        resolution = period.get("resolution", "")
        found = _DURATION.fullmatch(resolution)
        hours, minutes, seconds = map(int, found.groups("0")) if found else (0, 0, 0)
        step = hours * 3600 + minutes * 60 + seconds
        if not step or 3600 % step:
            raise self.error(
                f"the resolution is {resolution[:20]!r}, but a series needs hours or even parts of "
                "an hour: download the data by hour or quarter-hour",
                line,
            )
        start, end = (self._moment(period.get(name, ""), line) for name in ("start", "end"))
        return start, step, max((end - start) // step, 0)

    def _moment(self, text: str, line: int) -> int:
        try:
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is None or moment.year not in YEARS:
                raise ValueError
        except ValueError:
            raise self.error(
                f"the period's bound {text[:40]!r} is no time like 2024-03-31T22:00Z: correct it",
                line,
            ) from None
        return int(moment.timestamp())


def _unit(name: str, fields: dict[str, str]) -> str:
    def measure(kind: str) -> str:
        code = next((v for k, v in fields.items() if k.startswith(f"{kind}_Measure")), "")[:20]
        return UNIT_CODES.get(code.upper(), code)

    if not name.lower().endswith("amount"):
        return measure("quantity")
    currency = fields.get("currency_Unit.name", "")[:20]
    return f"{currency}/{measure('price') or 'MWh'}" if currency else ""
