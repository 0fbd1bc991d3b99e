"""The columns and rows that a user names: in `--column`, `--where`, `--rename` and `--ignore`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hedgetree.services.domain.errors import suggestion
from hedgetree.services.files.tables import units
from hedgetree.services.files.tables.table import Column, Table, composed, listing, simplified

_BY_WORDS, _NO_FIT = 4, 5
_KEPT = re.compile(
    r"(?i)(?<![^\W_])(?:(?:utc|gmt|ces?t|mes?z)(?: ?[-+][\d:]+)?"
    r"|(?<=[ _])t|tonne[ns]|lots)(?![^\W_])"
)
"""Beside units, the words of a heading that change what its cells amount to."""


def fitting(table: Table, names: Sequence[str], by_words: bool = True) -> list[Column]:
    """The columns that fit any of the names best."""
    ranks = {c: min(_fit(c, composed(name).strip()) for name in names) for c in table.columns}
    best = min(ranks.values(), default=_NO_FIT)
    return [c for c, rank in ranks.items() if rank == best < (_NO_FIT if by_words else _BY_WORDS)]


def named(table: Table, names: Sequence[str], flag: str, by_words: bool = True) -> Column:
    """The one column that has any of the names."""
    found, wanted = fitting(table, names, by_words), " or ".join(map(repr, names))
    if len(found) > 1:
        raise table.error(f"{flag} {wanted} fits several columns: {table.names(found)}. Name one")
    if not found:
        near = suggestion(names[0], (column.label for column in table.columns))
        known = table.names(table.columns)
        raise table.error(f"it has no column {wanted}{near}: give {flag} one of {known}")
    return found[0]


def cells_like(known: Sequence[str], value: str) -> list[str]:
    """The cells that are this value or, if there are none, that hold it as a word."""
    value = composed(value).strip()
    found = [cell for cell in known if composed(cell).casefold() == value.casefold()]
    for edge in (r"[\w-]", r"[^\W_]"):
        word = re.compile(rf"(?i)(?<!{edge}){re.escape(value)}(?!{edge})")
        found = found or [cell for cell in known if value and word.search(composed(cell))]
    return found


def rows_where(table: Table, conditions: Sequence[str]) -> Table:
    """The rows that have, in each column named, one of the values given for it."""
    picked: dict[Column, list[str]] = {}
    for condition in conditions:
        name, _, value = condition.partition("=")
        column = named(table, [name], "--where")
        known = table.text(column).fill_null("").unique(maintain_order=True).to_list()
        found = cells_like(known, value)
        if len({composed(cell).casefold() for cell in found}) != 1:
            raise table.error(
                f"--where {condition} does not pick one value of {column.label!r}: "
                f"give one of {listing(found or known)}"
            )
        picked.setdefault(column, []).extend(found)
    return picked_rows(table, picked)


def picked_rows(table: Table, picked: dict[Column, list[str]]) -> Table:
    for column, cells in picked.items():
        is_other = ~table.text(column).fill_null("").is_in(cells)
        table = table.without(is_other, f"with another {column.label!r}")
    return table


def as_told(table: Table) -> Table:
    """With the headings that `--rename` gives, and without the columns of `--ignore`."""
    options = table.options
    told: dict[Column, Column | None] = {}
    wishes = [("--rename", *each.rsplit("=", 1)) for each in options.rename]
    for flag, old, new in (*wishes, *(("--ignore", name, "") for name in options.ignore)):
        if options.is_shared and not fitting(table, [old], by_words=False):
            table.notice(f"it has no column {old!r} for {flag}")
            continue
        column = named(table, [old], flag, by_words=False)
        after = _renamed(column, composed(new).strip()) if new else None
        if told.setdefault(column, after) != after:
            raise table.error(f"--rename and --ignore name {column.label!r} twice: drop one")
    columns, keys = (
        tuple(filter(None, (told.get(column, column) for column in each)))
        for each in (table.columns, table.keys)
    )
    if not columns:
        raise table.error("--ignore leaves no column: drop it")
    gone = [key for c, after in told.items() if not after for key in (c.key, c.number_key)]
    return replace(table, columns=columns, keys=keys, cells=table.cells.drop(gone, strict=False))


def _renamed(column: Column, name: str) -> Column:
    """The unit and the zone stay, unless the new name has brackets of its own."""
    if re.search(r"[(\[]", name):
        return Column(column.position, name, is_renamed=True)
    bare, *remarks = re.split(r"(?=[(\[])", column.name, maxsplit=1)
    stated = units.units_in(bare, is_price=True) or filter(None, [units.other_unit(bare)])
    kept = [u.name.partition("/")[0] if u.is_bare else u.name for u in stated]
    details = (*remarks, *(f"({word})" for word in kept or _KEPT.findall(bare)), *column.details)
    return Column(column.position, name, details, is_renamed=True)


def _fit(column: Column, wanted: str) -> int:
    """From 0 for the whole name, by the name without its unit, to whole words within it."""
    simple = simplified(wanted) or wanted
    pairs = [f"{detail} {column.name}" for detail in column.details]
    word = rf"(?i)(?<![^\W_]){re.escape(wanted)}(?![^\W_])"
    fits = (
        column.label == wanted,
        simplified(column.label) == simple,
        simple in map(simplified, (column.title, column.place, *column.details, *pairs)),
        column.heading == simple,
        bool(wanted and re.search(word, column.title)),
    )
    return fits.index(True) if any(fits) else _NO_FIT
