"""The prices that a book is valued at, and what is said about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, stated
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import Deal, by_position, position_name, sums
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.marks import Marks
from hedgetree.services.domain.quotes import ROUNDING, QuoteHistory
from hedgetree.services.domain.real_prices import RealPrices, real_prices
from hedgetree.services.domain.series import Series
from hedgetree.services.domain.valuation import Valued
from hedgetree.services.store import versions
from hedgetree.services.store.quotes import load_quotes
from hedgetree.services.store.series import load_series
from hedgetree.services.store.versions import Kind, Version

UNITS = {"spot": "EUR/MWh", "gas": "EUR/MWh", "co2": "EUR/t"}
ROLES = ("quotes", *UNITS)
_MOST_NAMED = 6
_STAND_INS = {
    ("gas", "last real price"): "{} has no balance-of-month quote: its rest takes the last real "
    "gas price",
    ("gas", "last settlement"): "{} has stopped trading, and stands at its last settlement",
    ("gas", "product in delivery"): "no product that still trades covers {}: the last settlement "
    "of one in delivery stands in. Import quotes of those months",
    ("spot", "real prices"): "{} has no quote, so its last hours take their real prices",
    ("co2", "last real price"): "{} has expired, and the quotes lack its last settlement: the real "
    "co2 price of that time stands in",
    ("co2", "old settlement"): "{} has expired, but its last quote is not of December: import "
    "those of its last days, or give --co2",
}


@dataclass(frozen=True)
class Prices:
    """The versions that are `used`, by role, and what they hold."""

    used: Mapping[str, Version]
    quotes: QuoteHistory | None
    series: Mapping[str, Series]
    real: RealPrices

    @classmethod
    def named(cls, connection: Connection, **references: str | None) -> "Prices":
        given = stated(**references).items()
        return cls.of(connection, {r: versions.find(connection, kind_of(r), x) for r, x in given})

    @classmethod
    def of(cls, connection: Connection, used: Mapping[str, Version]) -> "Prices":
        quotes = load_quotes(connection, used["quotes"].record_id) if "quotes" in used else None
        series = {role: _history(connection, role, used[role]) for role in UNITS if role in used}
        return cls(used, quotes, series, real_prices(series))

    def marks(self, deals: Iterable[Deal], day: date, zone: str) -> Marks:
        return Marks(by_position(deals), day, zone, self.quotes, self.real)

    @property
    def listed(self) -> list[Answer]:
        return [{"role": r, "name": v.name, "version": v.version} for r, v in self.used.items()]


def kind_of(role: str) -> Kind:
    return "quotes" if role == "quotes" else "series"


def _history(connection: Connection, role: str, version: Version) -> Series:
    series = load_series(connection, version.record_id)
    if series.unit not in ("", UNITS[role]):
        raise InputError(
            f"--{role} names {version.name}, which is in {series.unit}, not in {UNITS[role]}"
        )
    if role == "spot" and series.is_daily:
        raise InputError(f"--spot names {version.name}, which has one value per day: give hours")
    return series


def lacking(valued: Sequence[Valued]) -> list[str]:
    """In words, the prices without which these have no value."""
    problems = []
    if unquoted := [each for each in valued if each.unrealised is None]:
        problems.append(f"no quote covers {_named(unquoted)}: give --quotes that do")
    for component in UNITS:
        own = [v for v in valued if v.realised is None and v.product.component == component]
        if own and component == "co2":
            problems.append(
                f"the last settlement of {_named(own)} is not known: give --quotes that reach back "
                "to its last days, or a --co2 series"
            )
        elif own:
            problems.append(
                f"the real price of {_named(own)} is not known, first on "
                f"{own[0].mark.first_unknown}: give a --{component} series that covers the "
                "delivered hours"
            )
    return problems


def name_stand_ins(valued: Sequence[Valued]) -> None:
    for kind, message in _STAND_INS.items():
        if own := [v for v in valued if v.size and (v.product.component, v.mark.source) == kind]:
            progress.notice(message.format(_named(own)))


def settlement_gaps(valued: Sequence[Valued]) -> list[Answer]:
    """The delivered months whose futures the exchange last settled at another price than their
    real mean. `difference` is what the book's value has beyond the clearing statement, in EUR."""
    gaps = []
    for each in valued:
        real, last = each.mark.real_price, each.mark.settlement
        futures = sums([deal for deal in each.deals if not deal.is_forward])[0]
        if futures and real is not None and last is not None and abs(real - last) > ROUNDING:
            prices = {"real_price": real, "last_settlement": last}
            difference = futures * each.mark.realised * (real - last)
            gaps.append(each.product.row() | prices | {"difference": difference})
    if gaps:
        latest, more = gaps[-1], f", and likewise {len(gaps) - 1} more" if gaps[1:] else ""
        progress.notice(
            f"{latest['month']} {latest['profile']} is valued at its real mean, "
            f"{latest['real_price']:.2f}, which differs from the exchange's last settlement, "
            f"{latest['last_settlement']:.2f}{more}: in all, the futures are worth "
            f"{sum(gap['difference'] for gap in gaps):+,.0f} EUR beside those settlements"
        )
    return gaps


def _named(valued: Sequence[Valued]) -> str:
    more = len(valued[_MOST_NAMED:])
    names = ", ".join(position_name(each.product) for each in valued[:_MOST_NAMED])
    return f"{names} and {more:,} more" if more else names
