"""Products as people spell them: `2027-03`, `Q2-27`, `Grundlast Cal 28`, `EUA Dec-27`, `DEBYF27`.

A text gives clues. Those of a row's cells and of a column's heading add up to one product.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.expiry import USUAL, expired
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.files.quotes import words
from hedgetree.services.files.tables import dates, units
from hedgetree.services.scenarios.sampling.days import easter

SPELLINGS = "2027-03, Mar-27, Q2-27, Sum-27 or Cal-28"
PARTS = "parts of months"
BALANCES = "balances of months"


@dataclass(frozen=True)
class Clues:
    """What some texts say about a product; None or empty is what they leave open.

    Delivery starts in `month` of `year`, or `ahead` periods after the last that has expired, and
    lasts `length` months. `covers` is `weekdays` or `part` where dates fall short of whole months.
    `other` names what is no product of ours, such as weeks. `unknown` are the words left over.
    """

    commodity: str | None = None
    load: str | None = None
    year: int | None = None
    month: int | None = None
    length: int | None = None
    ahead: int | None = None
    covers: str | None = None
    other: str | None = None
    markets: frozenset[str] = frozenset()
    unknown: frozenset[str] = frozenset()

    def __or__(self, more: "Clues") -> "Clues":
        other = self.other or more.other
        merged = {}
        for name in _SINGLE:
            mine, theirs = getattr(self, name), getattr(more, name)
            if None not in (mine, theirs) and mine != theirs and not other:
                what = _CALLED.get(name, name)
                raise InputError(f"the {what} is given as both {mine} and {theirs}: correct one")
            merged[name] = theirs if mine is None else mine
        return Clues(
            **merged, markets=self.markets | more.markets, unknown=self.unknown | more.unknown
        )

    def otherwise(self, default: "Clues") -> "Clues":
        """With what a title says, wherever these clues are silent and agree with it."""
        if self.commodity and default.commodity != self.commodity:
            has_load = self.commodity == "power" and not default.commodity
            default = default if has_load else Clues(length=default.length)
        if (
            self.length
            or self.covers == "all"
            or (self.is_timed and (default.is_timed or default.month))
        ):
            default = replace(default, year=None, month=None, length=None, ahead=None)
        filled = {name: getattr(default, name) for name in _SINGLE if getattr(self, name) is None}
        return replace(self, **filled, markets=self.markets or default.markets)

    @property
    def says_anything(self) -> bool:
        return replace(self, unknown=frozenset()) != Clues()

    @property
    def hubs(self) -> frozenset[str]:
        return self.markets.intersection(words.HUBS.values())

    @property
    def is_timed(self) -> bool:
        return self.year is not None or self.ahead is not None

    @property
    def profile(self) -> Profile | None:
        if self.commodity in ("gas", "co2"):
            return "gas" if self.commodity == "gas" else "co2"
        return None if self.load is None else "peak" if self.load == "peak" else "base"

    @property
    def left_out(self) -> str | None:
        """What it is, in the plural, unless it is a product of whole months."""
        is_part = self.covers == "part" or (self.covers == "weekdays" and self.profile != "peak")
        return self.other or (PARTS if is_part and self.profile != "co2" else None)

    def product(self, profile: Profile | None = None, today: date | None = None) -> Product:
        """`profile` holds where none is named. A December future on CO2 stands for its year."""
        if self.left_out:
            raise InputError(
                f"{self.left_out} cannot be held: give whole months of base, peak, gas or co2"
            )
        profile = self.profile or profile
        if profile is None:
            raise InputError("the profile is not named: write base, peak, gas or co2")
        if self.load == "peak" and profile != "peak":
            raise InputError(f"{profile} has no peak product: correct the profile")
        first, length = self._period(today, profile)
        if profile == "co2" and first % 12 == 11 and length in (1, 12):
            first, length = first - 11, 12
        ends = (f"{month // 12}-{month % 12 + 1:02}" for month in (first, first + length - 1))
        return Product(profile, *ends)

    def _period(self, today: date | None, profile: Profile = "base") -> tuple[int, int]:
        """The first month, counted from the year 0, and the number of months."""
        length = self.length or (1 if self.month else 12)
        if self.year is None and self.ahead is not None and self.length:
            if today is None:
                raise InputError("the product counts from a trading day, but none is given")
            now, offset = (
                _last_expired(today, profile, length if self.ahead else 0),
                3 if length == 6 else 0,
            )
            return ((now - offset) // length + self.ahead) * length + offset, length
        if self.year is None or (self.month is None and length != 12):
            raise InputError(f"the delivery period is not clear: write it like {SPELLINGS}")
        month = self.month or 1
        years = (1, 10) if self.profile == "gas" else (1,)
        starts = {3: (1, 4, 7, 10), 6: (1, 4, 7, 10), 12: years}.get(length, (month,))
        if month not in starts and not self.covers and self.profile != "co2":
            raise InputError(
                f"no product of {length} months starts in {self.year}-{month:02}: name its first "
                "month, or give its start and end"
            )
        return 12 * self.year + month - 1, length


@lru_cache(maxsize=65536)
def _last_expired(today: date, profile: Profile, length: int) -> int:
    """The latest month, counted from the year 0, in which a product of this length may begin that
    no longer trades. Trading days are the exchanges': power's also closes on 1 May, and on 24 and
    31 December."""
    expiry = USUAL.get("spot" if profile in ("base", "peak") else profile)
    if length and expiry and (count := expiry.months if length == 1 else expiry.longer):
        days = [
            (1, 1),
            (12, 25),
            (12, 26),
            *([] if profile == "gas" else [(5, 1), (12, 24), (12, 31)]),
        ]
        closed = [date(today.year + ahead, *day) for day in days for ahead in (0, 1)]
        closed += [easter(today.year) + timedelta(after) for after in (-2, 1)]
        month = expired(np.array([today], "datetime64[D]"), count, closed)
        return 12 * 1970 + int(month.astype(np.int64)[0])
    return 12 * today.year + today.month - 1


_SINGLE = [item.name for item in fields(Clues) if item.default is None]
_CALLED = {"load": "profile", "month": "first month", "length": "number of months"}


def parse_product(label: str, profile: str | None = None) -> Product:
    """The product that a label names, with its profile in it or given apart."""
    try:
        clues = read_label(label) | read_label(profile or "")
        if clues.unknown:
            raise InputError(
                f"{min(clues.unknown)!r} is not understood: write a period like {SPELLINGS}, and "
                "base, peak, gas or co2"
            )
        return clues.product()
    except InputError as error:
        named = f"{label} {profile}" if profile else label
        raise InputError(f"{named!r}: {error}") from None


def parse_period(label: str) -> tuple[str, str]:
    """The first and the last month of a label such as `2027-Q2` or `Jan-27..Jun-28`."""
    product = parse_product(label, "base")
    return product.first, product.last


def span(first: Clues, last: Clues) -> Clues:
    """From the start of one period to the end of another."""
    (start, _), (begin, length) = first._period(None), last._period(None)
    if begin + length <= start:
        raise InputError("delivery ends before it starts: correct the period")
    return Clues(
        year=start // 12, month=start % 12 + 1, length=begin + length - start, covers="all"
    )


def spaced(text: str) -> str:
    """In lower case, with `BaseCal` and `base_cal` as two words."""
    text = unicodedata.normalize("NFKC", text[:200]).replace("_", " ")
    return re.sub("[‐-―−]", "-", re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).lower().strip()


def read_loosely(text: str) -> Clues:
    """For titles and names, which say nothing if they contradict themselves."""
    try:
        return read_label(text)
    except InputError:
        return Clues()


@lru_cache(maxsize=65536)
def read_label(text: str) -> Clues:
    text = spaced(units.without_prices(text))
    text = re.sub(r"\b([a-z]{3,5})fut(bl|pl)", r"\1 \2 ", text)  # Nasdaq's ENOFUTBLYR-27
    text = re.sub(r"\bpxe pl\b", "poland", text)
    text = re.sub(r"\bmon? ?- ?(fri?|so|sun?)\b", "", text)
    for kind, pattern in words.OTHERS.items():
        if pattern.search(text):
            return (kind == PARTS and _balance(text)) or Clues(other=kind)
    for pair in re.findall(r"(?=\b([^\W\d]+)(?:[-/]| vs?\.? )([^\W\d]+))", text):
        for names in (words.COUNTRIES, words.HUBS):
            ends = {names.get(word) for word in pair}
            if len(ends) == 2 and all(ends) and ends not in words.JOINT_MARKETS:
                return Clues(other="spreads")
    periods: list[tuple[int, int, Clues]] = []
    rest = re.sub(r"co[- ]?2", "eua", text)
    text = rest
    for pattern, read in _FORMS:
        for found in pattern.finditer(rest):
            if clues := read(found):
                periods.append((*found.span(), clues))
                rest = rest[: found.start()] + " " * len(found[0]) + rest[found.end() :]
    periods.sort(key=lambda period: period[0])
    found_clues = [clues for *_, clues in periods]
    if len(periods) == 2 and found_clues[1].year and found_clues[0] != found_clues[1]:
        (_, end, first), (start, _, last) = periods
        link = text[end:start].strip()
        if link in ("-", "..", "to", "bis"):
            found_clues = [span(replace(first, year=first.year or _year_before(first, last)), last)]
            rest = rest[:end] + rest[start:]
        elif link in ("/", "vs", "v", "x"):
            return Clues(other="spreads")
    result = Clues()
    for clues in (*found_clues, *map(_word, re.findall(r"[^\W_]+", rest))):
        result |= clues
    if len(periods) == 1 and result.commodity != "co2":
        start, end, period = periods[0]
        return _beside_figures(result, period, rest[:start], rest[end:])
    return result


def _balance(text: str) -> Clues | None:
    """The rest of a month keeps its profile, its market and its month, for it prices gas."""
    rest, count = words.BALANCE.subn(" ", text)
    clues = read_loosely(rest) if count else None
    return clues and replace(clues, other=clues.other or BALANCES, unknown=frozenset())


def _beside_figures(whole: Clues, period: Clues, before: str, after: str) -> Clues:
    """A figure next to a period changes it: `16 Nov 26` is no month, and `S1 2027` no year."""
    if period.month and not whole.length and re.search(r"(?<![\w:-])\d\d?\.?[-/ ]?$", before):
        return Clues(other="days")
    is_part = not period.month and re.search(r"\b([a-z]\d|\d[a-z]|i{1,3}|iv)\W{1,2}$", before)
    if period.year and (is_part or re.match(r"[-/+&]\d\d\b", after)):
        raise InputError(f"the delivery period is not clear: write it like {SPELLINGS}")
    return whole


def _year_before(first: Clues, last: Clues) -> int:
    """`Oct-Mar 28` starts in 2027."""
    return (last.year or 0) - ((first.month or 1) > (last.month or 12))


def _word(word: str) -> Clues:
    if word in words.HUBS:
        return Clues(commodity="gas", markets=frozenset([words.HUBS[word]]))
    if word in words.COUNTRIES:
        return Clues(load=words.LOADS.get(word), markets=frozenset([words.COUNTRIES[word]]))
    clues = Clues(
        words.COMMODITIES.get(word), words.LOADS.get(word), length=words.LENGTHS.get(word)
    )
    return (
        clues if clues.says_anything or word in words.FILLERS else Clues(unknown=frozenset([word]))
    )


def _at(found: re.Match[str], month: int | None, length: int | None = None) -> Clues | None:
    digits = found.groupdict().get("year")
    year = dates.full_year(digits) if digits else None
    is_valid = (year is None or year in dates.YEARS) and (month is None or 1 <= month <= 12)
    return Clues(year=year, month=month, length=length) if is_valid else None


def _month(found: re.Match[str]) -> Clues | None:
    name = found["n"]
    return _at(found, int(name) if name.isdigit() else dates.month_number(name) or 0)


def _quarter(found: re.Match[str]) -> Clues | None:
    return _at(found, 3 * int(found["n"]) - 2, 3)


def _half(found: re.Match[str]) -> Clues | None:
    return _at(found, 6 * int(found["n"]) - 5, 6)


def _years(found: re.Match[str]) -> Clues | None:
    """`Cal 27-29` is three years in a row."""
    first, last = (Clues(year=dates.full_year(found[name])) for name in ("year", "last"))
    return span(first, last) if 0 < (last.year or 0) - (first.year or 0) <= 10 else None


def _season(found: re.Match[str]) -> Clues | None:
    return _at(found, 10 if found["n"].startswith("w") else 4, 6)


def _ahead(found: re.Match[str]) -> Clues | None:
    length = words.LENGTHS.get(found["tenor"])
    return Clues(length=length, ahead=int(found.groupdict().get("n") or 1)) if length else None


def _eex_code(found: re.Match[str]) -> Clues | None:
    area, code = found["area"], found["code"]
    market = words.EEX_AREAS.get(area) or words.EEX_HUBS.get(area)
    if area == "fe" and found["kind"] == "ua":
        named = Clues(commodity="co2")
    elif market and found["kind"] != "ua":
        named = Clues(
            "gas" if area in words.EEX_HUBS else "power",
            "peak" if found["kind"][0] == "p" else "base",
            length=words.LENGTHS[found["kind"][1]],
            markets=frozenset(market.split("/")),
        )
    else:
        return None
    return named | (_at(found, words.MONTH_CODES.index(code) + 1 if code else None) or Clues())


def _ticker(found: re.Match[str]) -> Clues | None:
    month = _at(found, words.MONTH_CODES.index(found["code"]) + 1)
    return month and month | _word(found["root"])


_YEAR, _LONG = r"(?P<year>\d{4}|\d\d)", r"(?P<year>\d{4})"
_GAP = r"[-/. ]{0,3}['’]?"
_NAME = r"(?P<n>[^\W\d]{3,9})"
_QUARTER = r"(?:q|qtr|quarter|quartal) ?0?(?P<n>[1-4])"
_SEASON = r"(?P<n>sum(?:mer)?|som(?:mer)?|win(?:ter)?)"
_NEXT_YEAR = r"(?:[-/](?:\d{4}|\d\d))?"
_CALENDAR = r"(?:cal(?:endar)?(?: year)?|cy|yr?|year|(?:kalender|liefer)?jahr|kj|kal)"
_READERS: dict[str, Callable[[re.Match[str]], Clues | None]] = {
    rf"(?P<area>[a-z][a-z\d])(?P<kind>[bp][mqsy]|ua)(?:(?P<code>[{words.MONTH_CODES}]){_YEAR})?": (
        _eex_code
    ),
    rf"(?P<root>ttf|tfm|eua) ?(?P<code>[fghjknuvxz]|(?<! )[mq]){_YEAR}": _ticker,
    r"(?P<tenor>[a-z]+) ?\+ ?(?P<n>\d\d?)": _ahead,
    r"front[- ]?(?P<tenor>[a-z]+)": _ahead,
    r"(?P<tenor>[a-z]+)[- ]ahead": _ahead,
    rf"{_LONG}{_GAP}{_QUARTER}": _quarter,
    rf"q-{_LONG}-0(?P<n>[1-4])": _quarter,
    rf"q-0?(?P<n>[1-4])-{_YEAR}": _quarter,
    rf"m-(?P<n>\d\d)-{_YEAR}": _month,
    rf"{_QUARTER}(?:{_GAP}{_YEAR})?": _quarter,
    rf"(?P<n>[1-4])(?:\.|st|nd|rd|th)? ?(?:q|quarter|quartal)(?:{_GAP}{_YEAR})?": _quarter,
    rf"{_LONG}{_GAP}{_SEASON}": _season,
    rf"{_SEASON}(?:{_GAP}{_YEAR}{_NEXT_YEAR})?": _season,
    rf"(?:h|hj)(?P<n>[12]){_GAP}{_YEAR}": _half,
    rf"(?P<n>[12])\.? ?(?:h|hj|halbjahr){_GAP}{_YEAR}": _half,
    rf"{_CALENDAR}{_GAP}{_YEAR}-(?P<last>\d{{4}}|\d\d)": _years,
    rf"(?:gy|gwj|gas ?year|gas(?:wirtschafts)?jahr){_GAP}{_YEAR}{_NEXT_YEAR}": (
        lambda found: (_at(found, 10, 12) or Clues()) | Clues(commodity="gas")
    ),
    rf"{_LONG}(?:[-/., ]|[-/ ]?m)(?P<n>\d\d?)(?![-/.]\d\d?(?!\d))": _month,
    r"(?P<year>20\d\d)(?P<n>\d\d)": _month,
    rf"(?<!\d[-/.])m?(?P<n>\d\d?)[-/., ]{_LONG}": _month,
    r"(?<!\d[-/.])m?(?P<n>\d\d?)/(?P<year>[2-9]\d)(?!/)": _month,
    rf"m(?P<n>\d\d?)(?:[-/. ]{_YEAR})?": _month,
    rf"m?{_NAME}{_GAP}{_YEAR}": _month,
    rf"{_NAME}{_GAP}{_YEAR}": _month,
    rf"{_LONG}[-/ ]{_NAME}": _month,
    _NAME: _month,
    rf"{_CALENDAR}{_GAP}{_YEAR}": lambda found: _at(found, 1, 12),
    rf"(?<!\d[-/.]){_LONG}(?![-/.,]\d\d?(?!\d))": lambda found: _at(found, None),
}
_FORMS = [(re.compile(rf"(?<![^\W_]){form}(?![^\W_])"), read) for form, read in _READERS.items()]
