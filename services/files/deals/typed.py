"""Trades, months and times as they are typed, in the spellings that files take."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Profile
from hedgetree.services.files.deals import terms
from hedgetree.services.files.quotes.labels import SPELLINGS, Clues, parse_period, read_label
from hedgetree.services.files.tables import dates
from hedgetree.services.files.times import clocks

_NUMBER = r"[-+]?(?:\d[\d.,'_]*|[.,]\d+)(?:e[-+]?\d+)?"
_UNIT = "|".join(sorted(terms.UNITS.keys() - {"eua", "euas"}, key=len, reverse=True))
_BY_THOUSANDS = ("t", "lots", "mwh", "kwh", "kw")
_PRICE = re.compile(
    rf"(?P<rest>.*?)(?:@| at | zu ) *(?:€|eur)? *(?P<price>{_NUMBER}) *(?:(?:€|eur)(?:/mwh|/t)?)?"
)
_AMOUNTS = (
    re.compile(rf"(?<![^ =:])(?P<amount>{_NUMBER}) *(?P<unit>{_UNIT})(?![^ :])"),
    re.compile(rf"(?<![^ =:])(?P<amount>{_NUMBER})(?P<unit>) *$"),
)


def read_trade(
    given: str | Mapping[str, Any], day: date | None = None, forwards: Collection[Profile] = ()
) -> Deal:
    """`Q2-27 base 25 @ 81.5`, `sell 5 MW Cal-28 gas forward @ 31,2`, or a line of an answer.

    One that names no kind is a future, unless its profile is among the `forwards`.
    """
    try:
        deal = _from_words(given, day) if isinstance(given, str) else _from_keys(given, day)
        words = given.lower().split() if isinstance(given, str) else [given.get("kind")]
        if not terms.IS_FORWARD.keys() & words:
            deal = deal._replace(is_forward=deal.product.profile in forwards)
        return deal._replace(price=terms.checked(deal.price, "price"), traded_on=day)
    except InputError as error:
        raise InputError(f"cannot read the trade {given!r}: {error}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"cannot read the trade {given!r}: write the product, base, peak, gas or co2, MW "
            "(negative if sold) and the price, as in '2024-03 base 25 @ 81.5'"
        ) from None


def read_months(text: str) -> tuple[str, str]:
    """The first and the last month of a period."""
    try:
        return parse_period(text)
    except InputError:
        raise InputError(f"{text!r} is no month or period: write it like {SPELLINGS}") from None


def read_day(given: date | str, option: str) -> date:
    return read_moment(given, option).date()


def read_moment(given: datetime | date | str, option: str) -> datetime:
    """A time without a zone is UTC, and a date means its end."""
    text = " ".join(str(given).split()).removesuffix(" UTC")
    try:
        is_day = len(text) <= len("2024-03-01")
        moment = (
            datetime.combine(date.fromisoformat(text), time.max)
            if is_day
            else datetime.fromisoformat(text)
        )
    except ValueError:
        moment = _spelled(text, option)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _spelled(text: str, option: str) -> datetime:
    found = re.search(dates.LONG_DATE, text) or re.search(dates.SHORT_DATE, text)
    advice = "write a date as 2024-03-01, or a time as 2024-03-01T12:00+01:00"
    if found is None:
        raise InputError(f"{option} is {text!r}: {advice}")
    days = {dates.day_numbers([found[0]], order, False)[0] for order in ("dmy", "mdy")}
    days -= {dates.NO_DAY}
    if len(days) > 1 or dates.could_start_with_year(found[0]):
        raise InputError(f"{option} is {text!r}, which can be read in two orders: {advice}")
    [clock] = clocks.parse_clocks([text.replace(found[0], clocks.DATE)])
    if not days or clock is None or clock.end != clocks.UNKNOWN:
        raise InputError(f"{option} is {text!r}: {advice}")
    midnight = datetime(1970, 1, 1, tzinfo=_zone(clock)) + timedelta(days=int(days.pop()))
    if clock.start == clocks.UNKNOWN:
        return midnight + timedelta(days=1, microseconds=-1)
    return midnight + timedelta(seconds=clock.start)


def _zone(clock: clocks.Clock) -> tzinfo:
    if clock.offset != clocks.UNKNOWN:
        return timezone(timedelta(seconds=clock.offset))
    named = (clocks.WINTER_ZONES | clocks.SUMMER_ZONES).get(clock.zone.split("/")[0])
    return ZoneInfo(named) if named else UTC


def _from_words(text: str, day: date | None) -> Deal:
    words = text.lower().replace("−", "-").split()
    sides = {terms.SIDES[word] for word in words if word in terms.SIDES}
    kinds = {terms.IS_FORWARD[word] for word in words if word in terms.IS_FORWARD}
    priced = _PRICE.fullmatch(" ".join(w for w in words if w not in terms.SIDES | terms.IS_FORWARD))
    found = priced and (_AMOUNTS[0].search(priced["rest"]) or _AMOUNTS[1].search(priced["rest"]))
    if not (priced and found) or len(sides) > 1 or len(kinds) > 1:
        raise ValueError
    unit = terms.UNITS.get(found["unit"], "mw")
    amount = terms.signed(_number(found["amount"], unit in _BY_THOUSANDS), next(iter(sides), None))
    label = priced["rest"][: found.start()] + " " + priced["rest"][found.end() :]
    held = terms.position(_clues(label), amount, unit, day)
    return Deal(*held, _number(priced["price"]), any(kinds))


def _from_keys(given: Mapping[str, Any], day: date | None) -> Deal:
    period = given.get("month") or given.get("product") or f"{given['first']}..{given['last']}"
    clues = _clues(str(period)) | _clues(str(given.get("profile", "")))
    unit = "t/h" if clues.profile == "co2" else "mw"
    held = terms.position(clues, float(given["trade"]), unit, day)
    return Deal(*held, float(given["price"]), terms.IS_FORWARD[given.get("kind") or "future"])


def _clues(label: str) -> Clues:
    clues = read_label(re.sub(r"[=:]|/(?=[^\W\d]{3})", " ", label))
    if clues.unknown and not clues.is_timed and clues.profile:
        read_months(label.replace(clues.profile, "").strip(" :=/"))
    if clues.unknown:
        raise InputError(f"{min(clues.unknown)!r} is not understood: write it like {SPELLINGS}")
    return clues


def _number(text: str, is_large: bool = False) -> float:
    """A lone point or comma is the decimal mark, unless it could stand for thousands. A point
    could only in a number that `is_large` as a rule."""
    text = text.replace("'", "")
    if is_large and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
        whole = re.sub("[.,]", "", text)
        small = f"{int(whole) / 1000:.4f}" if int(whole) % 10 else f"{int(whole) / 1000:g}"
        raise InputError(f"{text} may mean {small} or {whole}: write either")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{text} may mean {text.replace(',', '.')} or {text.replace(',', '')}: write either"
        )
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*", text):
        return float(text.replace(",", ""))
    if re.fullmatch(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+", text):
        return float(text.replace(".", "").replace(",", "."))
    return float(text)
