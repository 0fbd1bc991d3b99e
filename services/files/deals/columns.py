"""Which columns of a trading system's file say what."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from hedgetree.services.files.deals import terms
from hedgetree.services.files.quotes import columns as products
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
_IRRELEVANT = "trader|händler|haendler|dealer|user|strategy|strategie|desk|broker|account|konto"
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
    """`amounts` are in the order of preference, each with the units that its heading names."""

    named: dict[str, Column]
    amounts: dict[Column, list[str]]
    products: dict[Column, str]


def find_layout(table: Table) -> Layout:
    named = {role: column for role in _NAMES if (column := _named(table, role))}
    for role, what in {"id": "'deal id'", "day": "'trade date'", "price": "'price'"}.items():
        if role not in named:
            raise table.lacks(f"a column {what}")
    taken = {column for role, column in named.items() if role not in ("side", "kind")}
    taken |= {column for column in table.columns if re.fullmatch(_IRRELEVANT, _name(column))}
    amounts = _amounts(table, taken)
    free = [column for column in table.columns if column not in (*taken, *amounts)]
    # A column 'type' may hold the side, the kind or the profile, so the cells decide.
    titled = named.pop("kind", None)
    sides = [column for column in free if _holds_sides(table, column)]
    if "side" not in named and sides:
        named["side"] = sides[0]
    kinds = [c for c in free if _mostly(table, c, lambda cell: is_forward(cell) is not None)]
    if titled and (titled in kinds or _name(titled) == "kind") and titled != named.get("side"):
        named["kind"] = titled
    elif kinds:
        named["kind"] = kinds[0]
    taken |= {*amounts, *filter(None, [named.get("side")])}
    return Layout(named, amounts, products.product_columns(table, taken))


def is_forward(cell: str) -> bool | None:
    """The word future or forward counts for more than the place of trading."""
    words = [word for word in re.findall(r"[^\W_]+", cell.lower()) if word in terms.IS_FORWARD]
    return next((terms.IS_FORWARD[w] for w in sorted(words, key=lambda w: w[0] != "f")), None)


def _name(column: Column) -> str:
    return simplified(re.sub(r"[(\[].*", "", column.name))


def _named(table: Table, role: str) -> Column | None:
    for pattern in _NAMES[role]:
        found = [column for column in table.columns if re.fullmatch(pattern, _name(column))]
        if len(found) > 1 and role in ("id", "day", "price", "side"):
            raise table.error(
                f"both {found[0].label!r} and {found[1].label!r} could be the deals' {role}: "
                "rename or remove one"
            )
        if found:
            return found[0]
    return None


def _mostly(table: Table, column: Column, fits: Callable[[str], bool]) -> bool:
    cells = table.sample(column)
    return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def _holds_sides(table: Table, column: Column) -> bool:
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
        if column not in taken
        and _name(column)
        and re.fullmatch(name, _name(column))
        and not re.search("(?i)eur|€", column.title)
    }
    for wanted in ({"mw"}, {"kw"}):
        if len(twins := [column for column in found if set(found[column]) == wanted]) > 1:
            raise table.error(f"both {twins[0].label!r} and {twins[1].label!r} give MW: remove one")
    bare = [column for column in found if not found[column]]
    bare = [column for column in bare if _name(column) != "amount"] or bare
    order = list(terms.UNITS.values())
    stated = sorted((c for c in found if found[c]), key=lambda c: order.index(found[c][0]))
    if not stated and len(bare) > 1:
        raise table.error(
            f"both {bare[0].label!r} and {bare[1].label!r} could be the deals' MW: put the unit "
            "in the heading, as in 'Quantity [MW]'"
        )
    if not found:
        raise table.lacks("a column 'MW'")
    return {column: found[column] for column in stated or bare}


def _spaced(title: str) -> str:
    return re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()
