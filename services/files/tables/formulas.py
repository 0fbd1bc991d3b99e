"""Keep text in a CSV file from being run as a spreadsheet formula, reversibly.

Text that starts like a formula gains one leading apostrophe. So does such text that already has
apostrophes in front, which makes taking one away the exact inverse.
"""

import polars as pl

_FORMULA = r"'*\s*[=+\-@\t\r＝＋－＠]"


def guard(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^({_FORMULA})", "'${1}")


def unguard(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^'({_FORMULA})", "${1}")
