"""Columns whose heading is not known, but whose cells speak of products.

Such a column counts only if each of its cells is wholly such words. It may add to what the known
columns say, and never changes it.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import polars as pl

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes import days, words
from hedgetree.services.files.quotes.columns import Named, hints, role, said_in
from hedgetree.services.files.quotes.labels import Clues, read_label, spaced
from hedgetree.services.files.tables.table import Column, Table, encode


def with_strangers(
    table: Table, known: Named, free: Collection[Column], headed: Collection[Clues] = (Clues(),)
) -> Named:
    """With what the `free` columns add. `headed` is what the headings of prices say."""
    named = known
    # A first month, or a year, leaves room for a tenor. A product's name does not.
    is_open = any(
        role(c) in ("start", "year")
        or c.matches("maturity|fälligkeit")
        or any(map(days.is_day, table.sample(c)))
        for c in known.columns
    )
    for column in (c for c in free if c not in known.columns and not role(c) and hints(table, c)):
        text, cure = table.text(column).fill_null(""), table.renaming(column, "product")
        rows, codes = encode(pl.Series(named.codes).cast(pl.String) + " " + text)
        meaning = {cell: _whole(cell) for cell in said_in(table, column)}
        odd = [cell for cell, clues in meaning.items() if clues is None]
        said = [meaning.get(cell) or Clues() for cell in text.gather(rows)]
        before = [named.clues[code] for code in named.codes[rows]]
        own = [known.clues[code] for code in known.codes[rows]]
        pairs = {(_with(a, h), b) for a, b in zip(own, said, strict=True) for h in headed}
        problem = None
        if odd and 2 * len(odd) > len(meaning):
            problem = f"{odd[0][:40]!r} is not wholly a product's name; {cure} reads it"
        elif any(_contradicts(*pair) for pair in pairs):
            problem = "it contradicts the known columns"
        if problem:
            table.notice(f"left out the column {column.label!r}, since {problem}")
            named = replace(named, passed=(*named.passed, column))
            continue
        after = list(map(_with, before, said))
        is_doubtful = any(_changes(*pair, is_open) for pair in pairs) or (odd and after != before)
        if is_doubtful or any(map(_contradicts, before, said)):
            raise table.error(
                f"the column {column.label!r} is not known, and may change the product that the "
                f"others name: give {table.ignoring(column)} or, if it should, {cure}"
            )
        if after != before:
            table.guessed(column, "a part of the product")
            named = Named(after, codes, (*named.columns, column), named.passed)
    return named


def _whole(cell: str) -> Clues | None:
    """A column of Y is rather yes than years, and 2/27 may be a month or a quarter."""
    try:
        clues = rest = read_label(cell)
        if clues.other in words.OTHERS:
            rest = read_label(words.OTHERS[clues.other].sub(" ", spaced(cell)))
    except InputError:
        return None
    is_unclear = len(cell) < 2 or re.fullmatch(r"[1-4]/\d+", cell)
    has_more = any(not (clues.other and word.isdigit()) for word in rest.unknown)
    return None if is_unclear or has_more else clues


def _with(own: Clues, more: Clues) -> Clues:
    return own if _contradicts(own, more) else own | more


def _contradicts(own: Clues, word: Clues) -> bool:
    try:
        both = own | word
    except InputError:
        return True
    is_elsewhere = own.markets and word.markets and not own.markets & word.markets
    return not both.other and bool(is_elsewhere or both.load == "peak" != both.profile)


def _changes(own: Clues, word: Clues, is_open: bool) -> bool:
    """Whether the word makes another product of a clear one. Base load at a hub is gas."""
    both = own | word
    if own.left_out or (own.profile not in (None, both.profile) and not word.markets):
        return not own.left_out
    is_clear = own.is_timed and (own.length or not is_open)
    return bool(is_clear and (word.other or _period(own) != _period(both)))


def _period(clues: Clues) -> tuple[int | None, ...]:
    return clues.year, clues.month or 1, clues.length or (1 if clues.month else 12)
