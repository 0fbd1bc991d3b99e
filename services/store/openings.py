"""A run's opening: its allowances by month, what it still owes, and whether its cash is stale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, text

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress, valuation
from hedgetree.services.domain.allowances import Allowances
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.deals import Deal, by_position, contract_of
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.marks import Marks
from hedgetree.services.domain.opening import Opening
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.quotes import QuoteHistory, delivery_hours, end_of, start_of
from hedgetree.services.domain.real_prices import real_prices
from hedgetree.services.domain.words import counted, number
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.store import book as books
from hedgetree.services.store import runs, versions
from hedgetree.services.store.plans import outlook_of
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.quotes import load_quotes
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.samples import origin
from hedgetree.services.store.series import load_series

_EARLIER_QUOTES = """
SELECT earlier.record_id FROM version own
JOIN version earlier ON (earlier.kind, earlier.name) = (own.kind, own.name)
JOIN record r ON r.record_id = earlier.record_id
WHERE own.record_id = :id AND earlier.version < own.version AND r.facts ->> 'date' <= :day
ORDER BY r.facts ->> 'date' DESC, earlier.version DESC LIMIT 1"""


def opening_of(connection: Connection, inputs: RunInputs) -> Opening | None:
    """A run from no book has one only if its portfolio states `cash_date` or `emitted_t`."""
    if inputs.portfolio is None or not inputs.first_day:
        return None
    portfolio = load_portfolio(connection, inputs.portfolio.record_id)
    if not (inputs.book_name or portfolio.cash_date or portfolio.emitted is not None):
        return None
    if known := runs.settled(connection, inputs.provenance):
        return runs.find(connection, known).inputs.opening
    opening, start = derived(connection, inputs, {}), date.fromisoformat(inputs.first_day)
    if any(each.tonnes or each.emitted for each in opening.allowances):
        opening = derived(connection, inputs, _emissions(connection, inputs, portfolio))
    planned = {contract_of(month) for month in opening.need}
    contracts = (each for each in opening.allowances if each.product in planned)
    cautions = [said for each in contracts for said in _doubts(each, portfolio, start)]
    cautions += _uncovered(opening, start)
    if portfolio.cash_date and portfolio.cash_date < start and inputs.book_name:
        opening = replace(opening, gained=_gained(connection, inputs, portfolio, start))
    if portfolio.cash_date and portfolio.cash_date != start:
        cautions.append(_stale_cash(portfolio.cash_date, start, opening.gained, inputs.book_name))
    return replace(opening, cautions=cautions)


def derived(connection: Connection, inputs: RunInputs, need: Positions) -> Opening:
    """From the sealed book of the run's moment."""
    assert inputs.portfolio is not None
    portfolio = load_portfolio(connection, inputs.portfolio.record_id)
    return Opening.of(
        books.summed(connection, _standing(connection, inputs, "booked")),
        [books.summed(connection, [each]) for each in _standing(connection, inputs, "approved")],
        portfolio.emitted,
        need,
        {
            profile: (terms.fee, terms.initial_margin)
            for profile, (terms, _) in portfolio.trading_terms.items()
            if terms
        },
        date.fromisoformat(inputs.first_day),
        portfolio.timezone,
    )


def _standing(connection: Connection, inputs: RunInputs, status: str) -> list[books.Hedge]:
    if inputs.book_name is None:
        return []
    hedges = books.hedges(connection, inputs.book_name, entry=inputs.book_entry)
    return books.standing(hedges, status)


def _emissions(connection: Connection, inputs: RunInputs, portfolio: Portfolio) -> Positions:
    """The volume hedge's t/h in the planned months."""
    if "co2" not in portfolio.trading_terms:
        return {}
    with progress.quiet():
        outlook = outlook_of(connection, inputs.process)
        need = baseline_on(outlook, portfolio.under(Mandate(inputs.spec.months))).need
    return {month: rate for month, rate in need.items() if month.profile == "co2"}


def _doubts(held: Allowances, portfolio: Portfolio, start: date) -> Iterator[str]:
    year, terms = held.contract[:4], portfolio.trading_terms.get("co2")
    whole, rest = (delivery_hours(held.product, portfolio.timezone, day) for day in (None, start))
    if held.is_estimated:
        if held.tonnes > 0:
            yield (
                f"of the {number(held.tonnes)} t of allowances for {year}, an estimated "
                f"{number(held.emitted)} t are used up, those bought for the hours before {start}: "
                f"set futures.co2.emitted_t to what {year} has really emitted so far"
            )
    elif terms and held.emitted > terms[1] * (whole - rest):
        yield (
            f"the orders cover {number(held.emitted)} t of past emissions, more than the plants "
            f"can emit from 1 January to {start}: set futures.co2.emitted_t to those of {year} only"
        )


def _uncovered(opening: Opening, start: date) -> Iterator[str]:
    """Past emissions beyond the book's tonnes are ordered only in months that a plan can trade."""
    for held in (each for each in opening.allowances if each.emitted > max(each.tonnes, 0.0)):
        tonnes = -sum(
            each.mw * delivery_hours(month, DEFAULT_ZONE, start)
            for month, each in opening.spread.items()
            if contract_of(month) == held.product
            and each.mw < 0
            and (month not in opening.need or start_of(month) < start)
        )
        if (tonnes := min(tonnes, held.emitted)) >= 0.5:
            yield (
                f"{number(tonnes)} t of what {held.contract[:4]} has emitted so far have no "
                "allowances, and this plan cannot order them: buy them apart"
            )


def _stale_cash(day: date, start: date, gained: float | None, book: str | None) -> str:
    if day > start:
        return (
            f"the cash is that of {day}, after the plan's start on {start}, so the business in "
            "between counts twice: start the plan on cash_date"
        )
    said = f"the cash is that of {day}, {counted((start - day).days, 'day')} before the start"
    if gained:
        said += (
            f". Since then the book's futures have {'gained' if gained > 0 else 'lost'} "
            f"{number(abs(gained))} EUR, so wealth and cash are too "
            f"{'low' if gained > 0 else 'high'} by that"
        )
    elif book and gained is None:
        said += ", and the run's quotes and history do not say what the book's futures gained since"
    return f"{said}: bring initial_cash and cash_date up to date"


def _gained(
    connection: Connection, inputs: RunInputs, portfolio: Portfolio, start: date
) -> float | None:
    """The change in the booked futures' value since `cash_date`, at the sample's own quotes and
    history. An earlier version of those quotes may supply that day. None if a price is missing."""
    day, booked = portfolio.cash_date, _standing(connection, inputs, "booked")
    assert day is not None
    then, now = (_open_futures(books.summed(connection, booked, d), day) for d in (day, start))
    if not now:
        return 0.0
    sources = dict(versions.inputs_of(connection, origin(connection, inputs.process).record_id))
    if "quotes" not in sources:
        return None
    quotes = load_quotes(connection, sources["quotes"])
    older = connection.scalar(text(_EARLIER_QUOTES), {"id": sources["quotes"], "day": str(day)})
    if not quotes.dates:
        return None
    quotes = load_quotes(connection, older) | quotes if older else quotes
    known = QuoteHistory(
        {each: quotes.days[each] for each in quotes.dates if each < start},
        {each: balances for each, balances in quotes.balances.items() if each < start},
    )
    components = {deal.product.component for deal in now} & sources.keys()
    real = real_prices({name: load_series(connection, sources[name]) for name in components})

    def worth(deals: Sequence[Deal], today: date) -> float | None:
        marks = Marks(by_position(deals), today, portfolio.timezone, known, real)
        # The plan's own quotes may be stale, and then it says so. Those of the past may not.
        if today == day and marks.quotes.is_stale(day):
            return None
        return valuation.results(valuation.value(deals, marks))["total"]

    try:
        with progress.quiet():
            before, after = worth(then, day), worth(now, start)
    except InputError:
        return None
    return None if before is None or after is None else round(after - before, 2) + 0.0


def _open_futures(deals: Sequence[Deal], day: date) -> list[Deal]:
    """What delivers from that day's month on. Allowances stay as they are stored."""
    found = []
    for deal in (deal for deal in deals if not deal.is_forward):
        if deal.product.profile == "co2":
            found += [deal] if deal.product.last[:4] >= str(day.year) else []
        elif end_of(deal.product) > day:
            first = max(deal.product.first, f"{day:%Y-%m}")
            found.append(deal._replace(product=replace(deal.product, first=first)))
    return found
