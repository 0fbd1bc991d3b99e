"""Which columns of a trading system's file say what."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from hedgetree.services.files.deals import terms
from hedgetree.services.files.quotes import columns as products
from hedgetree.services.files.quotes import days
from hedgetree.services.files.quotes.labels import read_loosely
from hedgetree.services.files.tables.numbers import holds_numbers
from hedgetree.services.files.tables.table import Column, Table, simplified

_DEAL = "(?:deal|trade|transaction|ticket|geschäfts?|geschaefts?|abschluss|handels?|beleg)"
_NUMBER = "(?:id|no|nr|num|number|nummer|ref|reference|referenz)"
_DAY = "(?:date|day|on|at|time|timestamp|datetime|datum|tag|zeit|zeitpunkt)(?:utc|cet|local)?"
_UNIT = "(?:unit|uom|einheit)"
_AMOUNT = "(?:volume?|quantity|qty|menge|volumen|leistung|size|capacity|position|trade|nominal)"
_PRICED = "(?:in)?(?:eur|euro|ct)?(?:per|pro|je)?(?:[mk]wh|t)?"
_NAMES = {
    "id": (
        _DEAL + _NUMBER,
        "id",
        "deal|geschäft|ticket|ref|reference|referenz",
        f"(?:contract|order|vertrags|kontrakt|external)?{_NUMBER}",
    ),
    "day": (
        f"(?:{_DEAL}|traded|trading|execution|executed)(?:date|day|on|datum|tag)",
        f"(?:{_DEAL}|traded|trading|execution|executed|ausführungs){_DAY}|gehandeltam|traded",
        "date|datum|timestamp|zeitstempel",
    ),
    "price": (
        f"(?:{_DEAL}|traded|fixed|contract|fest|vertrags)(?:price|preis){_PRICED}",
        f"(?:price|preis|kurs){_PRICED}",
        "(?:eur|euro|ct)?(?:per|pro|je)[mk]wh|(?:eur|ct)[mk]wh",
    ),
    "side": (
        "side|buysell|buyorsell|bs|kaufverkauf|kv|seite|longshort",
        f"{_DEAL}?(?:direction|richtung)",
    ),
    "kind": ("kind", f"(?:{_DEAL}|instrument|contract|product|produkt|vertrags)?(?:type|typ|art)"),
    "counterparty": (
        "(?:counterparty|counterpart|cpty|cp|kontrahent|gegenpartei|(?:handels|vertrags|geschäfts)?"
        "partner)(?:name)?",
    ),
    "status": (f"{_DEAL}?(?:status|state)",),
    "cancelled": ("(?:is)?(?:cancell?ed|deleted)|storno|storniert",),
    "unit": (f"(?:{_AMOUNT}n?){_UNIT}", f"{_UNIT}|units|unitofmeasure"),
    "price_unit": (f"(?:price|preis){_UNIT}", "(?:price|preis)?(?:currency|ccy|währung|waehrung)"),
    "book": ("book|buch|handelsbuch|hedgebook", "portfolio"),
}
_IRRELEVANT = (
    "trader|händler|haendler|dealer|user|strategy|strategie|desk|broker|account|konto|counterpart.*"
)
_AMOUNT_UNIT = re.compile(
    rf"(?<![^\W\d_])(?<!/)({'|'.join(sorted(terms.UNITS, key=len, reverse=True))})(?![^\W\d_])"
)
KEYWORDS = products.KEYWORDS | {
    *("id", "dealid", "tradeid", "deal", "geschäftsnummer", "geschäftsnr", "tradedate"),
    *("handelstag", "handelsdatum", "abschlussdatum", "side", "buysell", "richtung", "mw"),
    *("volume", "quantity", "menge", "leistung", "price", "preis", "counterparty", "kontrahent"),
}


@dataclass(frozen=True)
class Layout:
    """`amounts` are in the order of preference, each with the units that its heading names.

    `free` are the columns with no part in this.
    """

    named: dict[str, Column]
    amounts: dict[Column, list[str]]
    products: dict[Column, str]
    free: list[Column]


def find_layout(table: Table) -> Layout:
    named = {role: column for role in _NAMES if (column := _named(table, role))}
    taken = {column for role, column in named.items() if role not in ("side", "kind")}
    taken |= {column for column in table.columns if column.matches(_IRRELEVANT)}
    amounts = _amounts(table, taken)
    free = [column for column in table.columns if column not in taken and column not in amounts]
    _require(table, named, amounts, [column for column in free if not products.role(column)])
    # A column 'type' may hold the side, the kind or the profile, so the cells decide.
    titled = named.pop("kind", None)
    if "side" not in named and (side := next((c for c in free if holds_sides(table, c)), None)):
        table.guessed(side, "the side")
        named["side"] = side
    free = [column for column in free if column != named.get("side")]
    roles = products.product_columns(table, free)

    def holds_profiles(column: Column) -> bool:
        return any(read_loosely(cell).profile for cell in table.distinct(column))

    is_kind = titled in free and titled and titled.heading == "kind" and not holds_profiles(titled)
    if kind := titled if is_kind else _kind_column(table, free, {*roles, titled}):
        named["kind"] = kind
    return Layout(named, amounts, roles, [c for c in free if c != kind or holds_profiles(c)])


def _require(
    table: Table, named: dict[str, Column], amounts: Collection[Column], free: list[Column]
) -> None:
    free = [column for column in free if column not in named.values()]

    def holds_ids(table: Table, column: Column) -> bool:
        return len(table.distinct(column)) == table.height and not days.holds_days(table, column)

    for name, is_there, fits in (
        ("deal id", "id" in named, holds_ids),
        ("trade date", "day" in named, days.holds_days),
        ("price", "price" in named, holds_numbers),
        ("MW", amounts, holds_numbers),
    ):
        if not is_there:
            among = (column for column in free if fits(table, column))
            raise table.lacks(f"a column {name!r}", "quantity" if name == "MW" else name, among)


def _kind_column(table: Table, free: list[Column], known: set[Column | None]) -> Column | None:
    """A known column that mostly names the kind, or else another that holds nothing else."""
    found = [c for c in free if _mostly(table, c, lambda cell: is_forward(cell) is not None)]
    if own := [column for column in found if column in known]:
        return min(own, key=lambda column: not is_named(column, "kind"))
    for column in found:
        if all(simplified(cell) in terms.IS_FORWARD for cell in table.distinct(column)):
            table.guessed(column, "the kind of deal")
            return column
    if found:
        cure = table.renaming(found[0], "kind")
        table.notice(
            f"took all deals as futures; if {found[0].label!r} says otherwise, give {cure}"
        )
    return None


def is_forward(cell: str) -> bool | None:
    """The word future or forward counts for more than the place of trading."""
    words = [word for word in re.findall(r"[^\W_]+", cell.lower()) if word in terms.IS_FORWARD]
    return next((terms.IS_FORWARD[w] for w in sorted(words, key=lambda w: w[0] != "f")), None)


def is_named(column: Column, role: str) -> bool:
    return column.matches("|".join(_NAMES[role]))


def _named(table: Table, role: str) -> Column | None:
    """A column that the user named goes first, and then the more telling heading."""
    groups = [[c for c in table.columns if c.matches(pattern)] for pattern in _NAMES[role]]
    renamed = [c for c in table.columns if c.is_renamed and any(c in group for group in groups)]
    found = renamed or next(filter(None, groups), [])
    if found and role in ("id", "day", "price", "side"):
        return table.only(found, f"could be the deals' {role}")
    return found[0] if found else None


def _mostly(table: Table, column: Column, fits: Callable[[str], bool]) -> bool:
    cells = table.sample(column)
    return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def holds_sides(table: Table, column: Column) -> bool:
    """A lone B may as well mean base."""
    words = {simplified(cell) for cell in table.sample(column)} & terms.SIDES.keys()
    is_clear = len(words) > 1 or any(len(word) > 1 for word in words)
    return is_clear and _mostly(table, column, lambda cell: simplified(cell) in terms.SIDES)


def _amounts(table: Table, taken: Collection[Column]) -> dict[Column, list[str]]:
    units = "|".join(map(simplified, terms.UNITS))
    name = rf"(?:signed|net|total|{_DEAL}|contract)?(?:{_AMOUNT}|amount|)(?:in)?(?:{units})*"
    found = {
        column: [terms.UNITS[unit] for unit in _AMOUNT_UNIT.findall(_spaced(column.title))]
        for column in table.columns
        if column not in taken and column.matches(name) and not re.search("(?i)eur|€", column.title)
    }
    found = {column: found[column] for column in found if column.is_renamed} or found
    for wanted in ({"mw"}, {"kw"}):
        if twins := [column for column in found if set(found[column]) == wanted]:
            table.only(twins, "give MW")
    bare = [column for column in found if not found[column]]
    bare = [column for column in bare if column.heading != "amount"] or bare
    order = list(terms.UNITS.values())
    stated = sorted((c for c in found if found[c]), key=lambda c: order.index(found[c][0]))
    if bare and not stated:
        table.only(bare, "could be the deals' MW")
    return {column: found[column] for column in stated or bare}


def _spaced(title: str) -> str:
    return re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()
