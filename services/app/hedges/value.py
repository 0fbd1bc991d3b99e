"""What a book is worth on a day, and why that has changed: the morning report."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hedgetree.services.app.hedges import needs, recorded
from hedgetree.services.app.hedges.export import write_valuation
from hedgetree.services.app.hedges.listing import Time, entered, moment_of
from hedgetree.services.app.hedges.notices import warn_of_trade_dates
from hedgetree.services.app.hedges.prices import Prices, lacking, name_stand_ins, settlement_gaps
from hedgetree.services.app.session import Answer, File, Session, several
from hedgetree.services.domain import progress, valuation
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.deals import DEFAULT_BOOK, Deal
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.files import as_named
from hedgetree.services.domain.marks import Marks
from hedgetree.services.domain.valuation import GROUPINGS, Valued
from hedgetree.services.files.deals.typed import read_day
from hedgetree.services.store import book as books
from hedgetree.services.store.rows import plain


def value_book(
    session: Session,
    *,
    quotes: str | None = None,
    spot: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    date: dt.date | str | None = None,
    as_of: Time | None = None,
    timezone: str = DEFAULT_ZONE,
    book: str | None = None,
    since: dt.date | str | None = None,
    by: str | Sequence[str] = (),
    run: int | None = None,
    out: File | None = None,
    record: bool = False,
    note: str | None = None,
) -> Answer:
    """Value the deals traded by `date`: delivered hours at real prices, and the others at quotes.

    `date` is by default the quotes' latest trading day, or today if they have none. Approved trades
    that are not booked yet are valued apart. If a booked deal lacks a price, `missing` says which,
    `total` is None and `ok` false. Hedge ratios go by the need of `run`, by default the book's last
    approved.
    """
    now, keys = dt.datetime.now(zone_named(timezone)).date(), _groupings(by)
    if note is not None and not record:
        raise InputError("--note is stored with a recorded valuation: add --record")
    with session.database.transaction(snapshot=True) as connection:
        hedges = entered(connection, book, as_of)
        prices = Prices.named(connection, quotes=quotes, spot=spot, gas=gas, co2=co2)
        latest = prices.quotes.latest.date if prices.quotes else None
        today = read_day(date, "--date") if date is not None else latest or now
        earlier = None if since is None else read_day(since, "--since")
        if earlier and earlier > today:
            raise InputError(
                f"--since is {earlier}, after the valuation's {today}: give a past day"
            )
        booked, waiting = (books.standing(hedges, status) for status in ("booked", "approved"))
        deals, due = (
            books.summed(connection, booked, today, True),
            books.summed(connection, waiting),
        )
        then = books.summed(connection, booked, earlier, True) if earlier else []
        warn_of_trade_dates(connection, booked, today, earlier)
        need = needs.of_book(connection, hedges, run, moment_of(as_of))

    marks = prices.marks([*deals, *due], today, timezone)
    report = _Report(deals, marks, then, prices.marks(then, earlier, timezone) if earlier else None)
    valued, approved = valuation.value(deals, marks), valuation.value(due, marks)
    name_stand_ins(valued)
    if missing := lacking(valued):
        progress.notice(f"the book has no total on {today}: {'; and '.join(missing)}")
    if unvalued := lacking(approved):
        progress.notice(f"the approved trades are not valued: {'; and '.join(unvalued)}")
    answer = {
        "book": book or DEFAULT_BOOK,
        "date": plain(today),
        "quote_date": plain(marks.quotes.date),
        "inputs": prices.listed,
        **_figures(deals, valued),
        "ok": not missing,
        "missing": missing,
        "settlements": settlement_gaps(valued),
        "approved": {"hedges": [hedge.number for hedge in waiting], **_figures(due, approved)},
        "run": need and need.run,
        "periods": report.periods(
            needs.ratios(need, need.held(deals), today, timezone) if need else {}
        ),
        **report.change(),
    }
    if keys:
        answer |= {"by": keys, "groups": report.groups(keys)}
    if record and missing:
        raise InputError(f"a valuation without a total is not recorded: {'; and '.join(missing)}")
    if out is not None:
        write_valuation(answer, Path(out))
    if record:
        answer["valuation"] = recorded.record(session, answer, hedges, prices, timezone, note)
    return answer if out is None else answer | {"file": str(as_named(Path(out)))}


def _groupings(by: str | Sequence[str]) -> list[str]:
    keys = [key.strip().lower() for given in several(by) for key in given.split(",")]
    for key in keys:
        if key not in GROUPINGS:
            raise InputError(
                f"--by is {key!r}{suggestion(key, GROUPINGS)}: choose from {', '.join(GROUPINGS)}"
            )
    return list(dict.fromkeys(keys))


def _figures(deals: Sequence[Deal], valued: Sequence[Valued]) -> Answer:
    return valuation.results(valued) | {
        "products": [each.row() for each in valuation.by_months(deals, valued)],
        "allowances": [each.contract_row() for each in valued if each.product.profile == "co2"],
    }


@dataclass(frozen=True)
class _Report:
    """The `deals` at today's `marks`; and those held `then`, with that day's `earlier` marks."""

    deals: Sequence[Deal]
    marks: Marks
    then: Sequence[Deal]
    earlier: Marks | None

    def change(self) -> Answer:
        if self.earlier is None:
            return {}
        now, kept = (valuation.value(deals, self.marks) for deals in (self.deals, self.then))
        before, day = valuation.value(self.then, self.earlier), self.earlier.today
        if missing := lacking(before):
            progress.notice(
                f"the change since {day} is not known, for then {'; and '.join(missing)}"
            )
        return {"since": plain(day), **_change(now, kept, before)}

    def groups(self, by: Sequence[str]) -> list[Answer]:
        now, rows = valuation.grouped(self.deals, self.marks, by), []
        kept = valuation.grouped(self.then, self.marks, by)
        before = valuation.grouped(self.then, self.earlier, by) if self.earlier else {}
        for key in valuation.in_order(now):
            row = dict(zip(by, key, strict=True)) | _volumes(now[key]) | valuation.results(now[key])
            if self.earlier:
                row |= _change(now[key], kept.get(key, []), before.get(key, []))
            rows.append(row)
        return rows

    def periods(self, ratios: dict[tuple[str, str], Answer]) -> list[Answer]:
        """Each commodity's quarters and years, also those in which it has only a need."""
        rows = {
            (row["commodity"], row.pop(length)): row
            for length in ("quarter", "year")
            for row in self.groups(("commodity", length))
            if length == "year" or row["commodity"] != "co2"
        }
        empty = _volumes([]) | valuation.results([]) | (_change([], [], []) if self.earlier else {})
        return [
            {"commodity": key[0], "period": key[1]}
            | rows.get(key, empty)
            | ratios.get(key, needs.NONE)
            for key in valuation.in_order({*rows, *ratios})
        ]


def _volumes(valued: Sequence[Valued]) -> Answer:
    """Power and gas have a mean price only apart from each other, and from allowances."""
    mwh, tonnes = (
        sum((v.volume for v in valued if (v.product.profile == "co2") == is_co2), 0.0)
        for is_co2 in (False, True)
    )
    is_priced = len({v.product.component for v in valued}) == 1 and abs(mwh + tonnes) > 1e-6
    price = sum(v.cost for v in valued) / (mwh + tonnes) if is_priced else None
    return {"mwh": mwh, "tonnes": tonnes, "average_price": price}


def _change(*stages: Sequence[Valued]) -> Answer:
    """From today's book, what was held then at today's prices, and the same at its own."""
    now, kept, before = (valuation.results(each)["total"] for each in stages)

    def less(one: float | None, other: float | None) -> float | None:
        return None if one is None or other is None else one - other

    return {
        "previous": before,
        "change": less(now, before),
        "from_prices": less(kept, before),
        "from_deals": less(now, kept),
    }
