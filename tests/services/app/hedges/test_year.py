"""Random books on every day of a delivery year, from files as exchanges and portals give them."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from hedgetree.services.app.hedges.prices import Prices
from hedgetree.services.domain import valuation
from hedgetree.services.domain.deals import months_of
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from hedgetree.services.store import book
from hedgetree.services.store.database import Database
from support.files import write
from support.stores import write_series

ZONE, FIRST, END = "Europe/Berlin", date(2025, 12, 20), date(2027, 1, 1)
GRID = Grid.between(date(2025, 12, 1), END, ZONE)
DATES = GRID.local.astype("datetime64[D]")
DAYS = [FIRST + timedelta(n) for n in range((END - FIRST).days + 1)]
HOLIDAYS = ["2025-12-25", "2025-12-26", "2026-01-01", "2026-04-03", "2026-04-06", "2026-05-01"]
HOLIDAYS += ["2026-12-24", "2026-12-25", "2026-12-31", "2027-01-01"]
TRADING = [d for d in (FIRST - timedelta(1), *DAYS) if np.is_busday(d, holidays=HOLIDAYS)]
EXPIRY = date(2026, 12, 14)
MONTHS = [p for kind in ("base", "peak", "gas") for p in Product.labelled("2026", kind).months]
PRICES = {"quotes": "eex", "spot": "spot", "gas": "gas", "co2": "co2"}


def import_market(workspace, folder, random):
    """Fuels have no price on days off. Gas stops trading two days before its month, and power on
    the day before its month's last. Returns each component's real prices and the last EUA's."""
    spot = random.normal(85, 30, len(GRID)).round(2)
    fuels = {name: random.uniform(20, 90, len(TRADING)).round(2) for name in ("gas", "co2")}
    workspace.import_series("spot", write_series(folder / "s.csv", spot, GRID.times[0], "EUR/MWh"))
    rows = (f"{day},{gas},{co2}" for day, gas, co2 in zip(TRADING, *fuels.values(), strict=True))
    file = write(folder, ["date,gas [EUR/MWh],co2 [EUR/t]", *rows])
    for name in fuels:
        workspace.import_series(name, file, column=name)
    lines = ["date,product,price"]
    for place, day in enumerate(TRADING):
        for month in MONTHS:
            is_live = str(day + timedelta(1))[:7] <= month.first
            if month.profile == "gas":
                is_live = str(day + timedelta(2))[:7] < month.first
            if is_live:
                lines.append(f"{day},{month},{random.uniform(70, 100):.2f}")
        if day.month % 2:
            lines.append(f"{day},gas BoM,{random.uniform(20, 90):.2f}")
        lines.append(f"{day},EUA Dec-{26 + (day > EXPIRY)},{fuels['co2'][place] + 1:.2f}")
    workspace.import_quotes("eex", write(folder, lines))
    gas = fuels["gas"][np.searchsorted(np.array(TRADING, DATES.dtype), DATES, "right") - 1]
    return {"spot": spot, "gas": gas}, fuels["co2"][TRADING.index(EXPIRY)] + 1


def random_deals(random, profile, count):
    """(trade date, product, MW or tonnes, price)."""
    for _ in range(count):
        label = random.choice(["2026", "2026-Q2", "2026-Q4", "2026-SUM", "2026-03", "2026-11"])
        product = Product.labelled("2026" if profile == "co2" else label, profile)
        until = "2026-12-10" if profile == "co2" else f"{product.first}-01"
        day = random.choice([day for day in TRADING if str(day) < until])
        size = random.choice([-7, -2, 3, 11]) * (1000 if profile == "co2" else 1)
        yield day, product, size, round(random.uniform(30, 120), 2)


def import_book(workspace, folder, name, deals):
    rows = (
        f"{n},{day},{product},{size},{'t' if product.profile == 'co2' else 'MW'},{price}"
        for n, (day, product, size, price) in enumerate(deals)
    )
    lines = ["id,trade date,product,quantity,unit,price", *rows]
    workspace.import_deals(write(folder, lines), book=name)


def test_every_day_has_a_value_and_the_days_add_up_to_the_year(url, workspace, tmp_path, caplog):
    random, profiles = np.random.default_rng(23), ("base", "peak", "gas", "co2")
    real, settlement = import_market(workspace, tmp_path, random)
    books = {n: [d for p in profiles for d in random_deals(random, p, 3)] for n in ("a", "b")}
    opening = [(TRADING[0], *deal[1:]) for deal in books["a"]]
    closing = [(day, product, -size, price + 5) for day, product, size, price in books["a"]]
    books["closed"] = opening + closing
    for name, deals in books.items():
        import_book(workspace, tmp_path, name, deals)

    database = Database(url)
    with database.transaction() as connection:
        prices = Prices.named(connection, **PRICES)
        hedges = {name: book.hedges(connection, name)[0].traded for name in books}
        stored = book.deals(connection, hedges.values())
    database.close()
    held = {name: stored[event.record_id] for name, event in hedges.items()}
    marks = {day: prices.marks(held["a"] + held["b"], day, ZONE) for day in DAYS}

    def worth(deals, day):
        return valuation.results(valuation.value(deals, marks[day]))["total"]

    def final(product, size, price):
        if product.profile == "co2":
            return size * (settlement - price)
        return size * product.weights(GRID) @ (real[product.component] - price)

    for name, deals in held.items():
        values = [worth([deal for deal in deals if deal.traded_on <= day], day) for day in DAYS]
        assert None not in values
        result = sum(final(*deal[1:]) for deal in books[name])
        changes = [after - before for before, after in pairwise(values)]
        assert values[0] + sum(changes) == pytest.approx(result)
        for place in random.choice(np.arange(1, len(DAYS)), 2):
            told = workspace.value_book(
                book=name, date=DAYS[place], since=DAYS[place - 1], **PRICES
            )
            assert told["from_prices"] + told["from_deals"] == pytest.approx(
                changes[place - 1], abs=1e-4
            )

    for pair in zip(held["closed"][: len(opening)], held["closed"][len(opening) :], strict=True):
        since = [day for day in DAYS[::3] if day >= pair[1].traded_on]
        assert np.ptp([worth(pair, day) for day in since]) < 1e-6

    last = workspace.value_book(book="a", date=END, **PRICES)
    assert (last["unrealised"], last["allowances"][0]["expired"]) == (0, True)
    months = {(m.first, m.profile) for _, product, *_ in books["a"] for m in months_of(product)}
    assert {(gap["month"], gap["profile"]) for gap in last["settlements"]} <= months
    gap = next(gap for gap in last["settlements"] if gap["profile"] == "base")
    month = Product.monthly(gap["month"], "base")
    [row] = (r for r in last["products"] if (r["month"], r["profile"]) == (month.first, "base"))
    hours, quote = month.weights(GRID), prices.quotes.last_quote(month, END)[1]
    assert gap["difference"] == pytest.approx(row["position"] * hours @ (real["spot"] - quote))
    assert "differs from the exchange's last settlement" in caplog.text
