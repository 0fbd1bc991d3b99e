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
from hedgetree.services.files.quotes.labels import Clues, read_label, read_loosely, spaced
from hedgetree.services.files.tables.table import Column, Table, encode

_ARTICLE = re.compile(r"\b[Tt]he\b")
_Pairs = Collection[tuple[Clues, str]]
"""What the known columns say of a row, and the unknown one's cell."""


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
        cells = zip(known.codes[rows], text.gather(rows), strict=True)
        pairs = {(_with(known.clues[code], h), cell) for code, cell in cells for h in headed}
        said = [meaning.get(cell) or Clues() for cell in text.gather(rows)]
        before = [named.clues[code] for code in named.codes[rows]]
        if odd := next((cell for cell, clues in meaning.items() if clues is None), None):
            problem = f"{odd[:40]!r} is not wholly a product's name; {cure} reads it"
            is_doubtful = _may_matter(pairs, meaning)
        elif any(_contradicts(own, meaning.get(cell) or Clues()) for own, cell in pairs):
            problem, is_doubtful = "it contradicts the known columns", False
        else:
            problem, is_doubtful = "", _overrules(pairs, meaning, is_open)
            is_doubtful |= any(map(_contradicts, before, said))
        if is_doubtful:
            raise table.error(
                f"the column {column.label!r} is not known, and may change the product that the "
                f"others name: give {table.ignoring(column)} or, if it should, {cure}"
            )
        if problem:
            table.notice(f"left out the column {column.label!r}, since {problem}")
            named = replace(named, passed=(*named.passed, column))
        elif (after := list(map(_with, before, said))) != before:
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
    is_unclear = len(cell) < 2 or re.fullmatch(r"[1-4]/\d+", cell) or _ARTICLE.search(cell)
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


def _may_matter(pairs: _Pairs, meaning: dict[str, Clues | None]) -> bool:
    """Whether to leave out a column of free text may book an option, or gas, as plain power."""
    is_mostly_whole = 2 * sum(map(bool, meaning.values())) > len(meaning)
    for own, cell in pairs:
        word = read_loosely(_ARTICLE.sub("", cell))
        is_telling = word.hubs or word.other in ("options", "spreads", "off-peak", "other hours")
        if not own.left_out and (is_telling or (is_mostly_whole and meaning.get(cell))):
            both = _with(own, word)
            if both.other or (both.profile, _period(both)) != (own.profile, _period(own)):
                return True
    return False


def _overrules(pairs: _Pairs, meaning: dict[str, Clues | None], is_open: bool) -> bool:
    """Whether a cell makes another product of a clear one.

    Base load is gas at a hub, and where the column tells power from gas.
    """
    has_profiles = any(word and word.profile for word in meaning.values())
    for own, cell in pairs:
        word = meaning.get(cell) or Clues()
        both, is_clear = own | word, own.is_timed and (own.length or not is_open)
        is_commodity = word.hubs or Clues("power") in meaning.values()
        if not own.left_out and (
            (own.profile not in (None, both.profile) and not is_commodity)
            or (is_clear and word.other and (own.profile or not has_profiles))
            or (is_clear and _period(own) != _period(both))
        ):
            return True
    return False


def _period(clues: Clues) -> tuple[int | None, ...]:
    return clues.year, clues.month or 1, clues.length or (1 if clues.month else 12)
