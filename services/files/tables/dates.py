"""Calendar dates in text. Day-first or month-first is proven by the file or stated by the user."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.files.tables.options import DateOrder

_MONTH_NAMES = (
    "january januar jänner janvier jän",
    "february februar février",
    "march märz maerz marts mars mrz maart mrt",
    "april avril",
    "may mai maj mei",
    "june juni juin",
    "july juli juillet jly",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember desember décembre",
)
_NAME_STARTS = sorted({name[:3] for names in _MONTH_NAMES for name in names.split()})
_NAME = f"(?i:(?:{'|'.join(_NAME_STARTS)})[a-zäéû]*)"

LONG_DATE = "|".join(
    (
        r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}",
        r"[0-9]{1,2}(?:-[0-9]{1,2}-|/[0-9]{1,2}/|\. ?[0-9]{1,2}\. ?)[0-9]{4}",
        rf"[0-9]{{1,2}}(?:\.|st|nd|rd|th)?[ /-]?{_NAME}\.?,?[ /-]?[0-9]{{4}}",
        rf"{_NAME}\.? [0-9]{{1,2}}(?:st|nd|rd|th)?,? [0-9]{{4}}",
    )
)
"""Dates with a four-digit year. The patterns here suit both Python and Polars."""
SHORT_DATE = "|".join(
    (
        r"[0-9]{1,2}(?:-[0-9]{1,2}-|/[0-9]{1,2}/|\.[0-9]{1,2}\.)[0-9]{2}",
        rf"[0-9]{{1,2}}\.?[ /-]{_NAME}\.?[ /-][0-9]{{2}}",
        r"^(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9]",
    )
)
"""Dates that could be mistaken for a clock time or a number."""
_WEEKDAY = r"(?i:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )"

NO_DAY = np.iinfo(np.int32).min
_EPOCH = date(1970, 1, 1).toordinal()
YEARS = range(1900, 2200)
_DATED = re.compile(
    rf"^{_WEEKDAY}?(?:{LONG_DATE}|{SHORT_DATE})(?:$|[T\s,_:]|(?:[0-9]{{2}}){{1,3}}$)"
)


def is_dated(text: str) -> bool:
    return bool(_DATED.match(text))


def month_number(name: str) -> int | None:
    """1 to 12 for a month's name, or the start of it, in English or a neighbouring language."""
    start = name.lower()
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(known.startswith(start) for known in names.split())
    ]
    return found[0] if len(found) == 1 and len(start) >= 3 else None


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 70 else 1900)


def day_numbers(texts: Sequence[str], order: DateOrder, stated: bool) -> Ints:
    """Days since 1970, or `NO_DAY` where there is no such date in that order.

    Dates with dots put the day first unless the user `stated` otherwise.
    """
    return np.array([_day_number(text, order, stated) for text in texts], dtype=np.int64)


def could_start_with_year(text: str) -> bool:
    """24-03-12 is a date in three orders."""
    return bool(re.fullmatch(r"\d\d-\d\d-\d\d", text))


@lru_cache(2**15)
def _day_number(text: str, order: DateOrder, stated: bool) -> int:
    numbers = re.findall(r"\d+", text)
    name = re.search(_NAME, text)
    if name:
        year, month, day = numbers[1], str(month_number(name[0]) or 0), numbers[0]
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif order == "dmy" or ("." in text and not stated):
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        found = date(full_year(year), int(month), int(day))
    except ValueError:
        return NO_DAY
    return found.toordinal() - _EPOCH if found.year in YEARS else NO_DAY
