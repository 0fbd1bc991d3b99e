"""Keep text in a CSV file from being run as a spreadsheet formula, reversibly.

Text that starts like a formula gains one leading apostrophe. So does such text that already has
apostrophes in front, which makes taking one away the exact inverse. A spreadsheet that expects
another separator ignores our quotation marks and starts a cell within the text, so the same is
done after each semicolon, tab, comma and line end.
"""

import polars as pl

_SIGN = r"[=+\-@＝＋－＠]"
_PLACES = (
    (r"[;\t\r\n]", rf"""(?:['"]|[^\S\t\r\n])*{_SIGN}"""),
    (",", rf"""['"]*{_SIGN}"""),
    ("^", rf"""'*\s*(?:{_SIGN}|[\t\r])"""),
)
"""Where a cell may start, and what makes it a formula there."""


def guard(text: pl.Series) -> pl.Series:
    for start, formula in _PLACES:
        text = text.str.replace_all(f"({start})({formula})", "${1}'${2}")
    return text


def unguard(text: pl.Series) -> pl.Series:
    for start, formula in reversed(_PLACES):
        text = text.str.replace_all(f"({start})'({formula})", "${1}${2}")
    return text
