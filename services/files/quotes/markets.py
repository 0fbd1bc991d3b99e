"""One market for each commodity: prices of two countries or hubs never mix."""

from collections.abc import Collection, Iterable

from hedgetree.services.files.quotes.labels import Clues, read_loosely
from hedgetree.services.files.tables.table import Table, listing

UNNAMED = "unnamed"


def market_of(clues: Clues) -> str:
    return "/".join(sorted(clues.hubs or clues.markets)) or UNNAMED


def chosen(table: Table, said: Collection[Clues], wanted: Iterable[str]) -> set[Clues]:
    """Those in the wanted markets, and all of a commodity for which none is wanted."""
    found = {(_commodity(clues), market_of(clues)) for clues in said}
    picked = set()
    for text in wanted:
        names = {text.casefold(), market_of(read_loosely(text)).casefold()} - {UNNAMED} or {UNNAMED}
        if not (pairs := {pair for pair in found if pair[1].casefold() in names}):
            known = listing(sorted({market for _, market in found}))
            raise table.error(f"it has no market {text!r}: give --where market= one of {known}")
        picked |= pairs
    narrowed = {commodity for commodity, _ in picked}
    return {
        clues
        for clues in said
        if _commodity(clues) not in narrowed or (_commodity(clues), market_of(clues)) in picked
    }


def require_one(table: Table, said: Collection[Clues], remedy: str) -> None:
    """Refuse several markets, and rows that differ in words which might name one.

    `remedy` may name a `{market}`.
    """
    for commodity in ("power", "gas"):
        found = sorted({market_of(clues) for clues in said if _commodity(clues) == commodity})
        if len(found) > 1:
            example = "DE" if "DE" in found else found[0]
            raise table.error(
                f"it holds {commodity} of several markets ({listing(found)}): "
                + remedy.format(market=example)
            )
    for profile in {clues.profile for clues in said}:
        open_ = [c for c in said if c.profile == profile and not (c.markets and c.length)]
        # A row whose period is garbled is refused later, with its line.
        kinds = {frozenset(filter(str.isalpha, c.unknown)) for c in open_ if c.is_timed}
        if len(kinds) > 1:
            differing = sorted(frozenset.union(*kinds) - frozenset.intersection(*kinds))
            spare = [c for c in table.columns if read_loosely(c.title).unknown & {*differing}]
            word = rf"(?i)\b{differing[0]}\b"
            rows = (r for c in table.columns for r in table.text(c).str.contains(word).arg_true())
            raise table.error(
                f"its {profile} products differ in words that are not understood "
                f"({listing(differing, 8)}): keep the rows of one kind with --where"
                + table.or_ignoring(spare),
                next(rows, None),
            )


def name_unknown(table: Table, said: Collection[Clues]) -> None:
    if unknown := {word for clues in said for word in clues.unknown if not word.isdigit()}:
        table.notice(f"read the products without the words {listing(sorted(unknown), 8)}")


def _commodity(clues: Clues) -> str:
    return clues.commodity or "power"
