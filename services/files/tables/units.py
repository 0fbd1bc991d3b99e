"""Units in headers, and their conversion to the rates MW, EUR/MWh and EUR/t."""

import re
from dataclasses import dataclass, field, replace

from hedgetree.services.domain.arrays import Floats, Ints

_PREFIXES = {"": -6, "k": -3, "m": 0, "g": 3, "t": 6}
_CODES = ("EUR", "DKK", "SEK", "NOK", "GBP", "CHF", "PLN", "CZK", "HUF", "RON", "BGN", "USD")
_CURRENCIES = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "USD"} | {c.lower(): c for c in _CODES}
_CURRENCIES |= {"euros": "EUR", "us$": "USD"}
_CENTS = dict.fromkeys(("ct", "cent", "cents", "c", "€ct"), "EUR") | {"rp": "CHF"}
_CENTS |= dict.fromkeys(("p", "pence", "gbx"), "GBP")
_MONEY = "|".join(map(re.escape, sorted((*_CURRENCIES, *_CENTS), key=len, reverse=True)))
_CURRENCY_NAMES = "|".join(map(re.escape, _CURRENCIES))
_BEFORE = r"(?:(?<![^\W_])|(?-i:(?<=[a-z])(?=[A-Z€]))|(?<=price)|(?<=preis))"
_AFTER = r"(?![^\W_])"
_PRICE = re.compile(
    rf"(?i){_BEFORE}({_MONEY})\.?[ _]?(?:/|per|pro|je|)[ _]?([kmg])wh(?:el?|th)?{_AFTER}"
)
_AMOUNTS = {
    "t": r"(?:metric )?(?:t|mt|tons?|tonnes?)(?:[ _]?(?:of )?co[2₂](?:[ -]?eq?)?)?|eua",
    "therm": "therms?|thm?",
    "MMBtu": "mmbtu",
    "GJ": "gj",
    "m³": "[ns]?m[3³]",
}
_FUEL_PRICE = re.compile(
    rf"(?i){_BEFORE}({_MONEY})\.?(?:[ _]?(?:/|per|pro|je)[ _]?|(?<=eur|usd|gbp)[_ ])"
    rf"({'|'.join(_AMOUNTS.values())}){_AFTER}"
)
_CURRENCY = re.compile(rf"(?i){_BEFORE}({_CURRENCY_NAMES}){_AFTER}(?! ?/)")
_POWER = re.compile(
    rf"(?i)(?:{_BEFORE}|(?=[kmg]wh?$|[kmg]wh))(?<!/)(?<!/ )(?<!p(?:er|ro)[ _])"
    rf"([kmgt]|(?<![^(\[])(?=wh?(?:[)\]]|$)))w(h?)(?:[ _]?(?:el?|th))?( ?/ ?h)?{_AFTER}"
    r"(?! ?/ ?(?!viertelst|quarter|interval)[^\W\d])"
)
_OTHER_RATIO = re.compile(
    rf"(?i)[^\W\d_]+ ?/ ?(?:[kmg]wh?|t|tonne|therm|mmbtu)\b|{_BEFORE}(?:{_CURRENCY_NAMES}) ?/ ?\w+"
)
_MULTIPLE = re.compile(r"(?i)(?<=[(\[])(1[.,]?00+ ?[kmg]wh?)\b")
PRICE_WORD = re.compile(r"(?i)price|preis|pris|prix")


@dataclass(frozen=True)
class Unit:
    """A value in the unit `name`, times 10^`power` (and per hour, if an energy), is in `rate`.

    A bare unit was named by its currency alone.
    """

    name: str
    rate: str
    power: int = 0
    is_energy: bool = False
    is_bare: bool = field(default=False, compare=False)

    def shares_currency(self, other: "Unit") -> bool:
        return self.rate.partition("/")[0] == other.rate.partition("/")[0]

    def convert(self, values: Floats, seconds: Ints | int) -> Floats:
        rates = values * (3600 / seconds) if self.is_energy else values
        return rates * 10.0**self.power if self.power >= 0 else rates / 10.0**-self.power


NO_UNIT = Unit("", "")
EUR_PER_MWH = Unit("EUR/MWh", "EUR/MWh")


def units_in(text: str, is_price: bool = False) -> list[Unit]:
    """The known units that a text names. A bare currency counts as per MWh for a price."""
    if _MULTIPLE.search(text):
        return []
    text = re.sub(r"(?i)(k)ilo(?=watt)|(m)ega(?=watt)", r"\1\2", text.replace("GBp", "GBX"))
    text = re.sub(r"(?i)(?<=[km])watt[-_ ]?(?:hours?|stunden?)", "Wh", text)
    found = [_price(money.lower(), prefix.lower()) for money, prefix in _PRICE.findall(text)]
    found += [_fuel_price(money.lower(), amount) for money, amount in _FUEL_PRICE.findall(text)]
    if not found and (is_price or PRICE_WORD.search(text)):
        prefix = "k" if "kwh" in text.lower() else "m"
        found = [_price(money.lower(), prefix) for money in _CURRENCY.findall(text)]
        found = [replace(unit, is_bare="wh" not in text.lower()) for unit in found]
    if not found and not PRICE_WORD.search(text):
        found = [_power(p.lower(), bool(h) and not per) for p, h, per in _POWER.findall(text)]
    return list(dict.fromkeys(found))


def other_unit(text: str) -> Unit | None:
    """A unit that cannot be converted, such as `[°C]` or `öre/kWh`; it is kept as it is."""
    found = re.search(r"\[(.+)\]", text) or _MULTIPLE.search(text)
    name = found[1].strip() if found else next(iter(_OTHER_RATIO.findall(text)), "")
    return Unit(name, name) if name else None


def unit_named(name: str) -> Unit:
    """The unit that a user gives."""
    found = units_in(name.strip())
    return found[0] if len(found) == 1 else Unit(name.strip(), name.strip())


def without_prices(text: str) -> str:
    """Less the currencies and the units of prices that it names."""
    for pattern in (_PRICE, _FUEL_PRICE, _CURRENCY):
        text = pattern.sub(" ", text)
    return text


def is_only_a_unit(text: str) -> bool:
    if re.fullmatch(r"\[.*\]|\(.*\)|°C|%|-", text):
        return True
    bare = text.removeprefix("in ")
    return any(pattern.fullmatch(bare) for pattern in (_PRICE, _FUEL_PRICE, _POWER, _CURRENCY))


def is_foreign_money(unit: Unit) -> bool:
    coin = unit.rate.partition("/")[0]
    return coin != "EUR" and (coin in (*_CODES, "p") or unit.rate.endswith("/MWh"))


def _fuel_price(money: str, amount: str) -> Unit:
    """Therms and cubic metres have no one size in MWh, so they stay as they are."""
    per = next(name for name, words in _AMOUNTS.items() if re.fullmatch(f"(?i){words}", amount))
    coin = _CURRENCIES.get(money) or {"EUR": "ct", "GBP": "p"}.get(_CENTS[money], money)
    return Unit(f"{coin}/{per}", f"{coin}/{per}")


def _price(money: str, prefix: str) -> Unit:
    currency = _CENTS.get(money) or _CURRENCIES[money]
    coin = ("ct" if currency == "EUR" else money) if money in _CENTS else currency
    power = -_PREFIXES[prefix] - (2 if money in _CENTS else 0)
    return Unit(f"{coin}/{_symbol(prefix)}Wh", f"{currency}/MWh", power)


def _power(prefix: str, is_energy: bool) -> Unit:
    return Unit(f"{_symbol(prefix)}W{'h' if is_energy else ''}", "MW", _PREFIXES[prefix], is_energy)


def _symbol(prefix: str) -> str:
    return prefix if prefix == "k" else prefix.upper()
