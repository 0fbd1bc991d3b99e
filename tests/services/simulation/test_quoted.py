from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.simulation.market import markets
from hedgetree.services.simulation.quoted import at_quotes
from support.hedging_cases import END, START, ZONE, history, model, portfolio

FEBRUARY, APRIL = (Product.monthly(month, "base") for month in ("2024-02", "2024-04"))


def test_a_mark_takes_the_day_before_and_a_month_ends_at_its_real_mean():
    real = observed(model(), END, history().on(calendar.horizon(START, END, ZONE), ZONE))
    own = next(markets(portfolio(), real))
    flat = dict.fromkeys((Product.monthly(f"2024-0{m}", "base") for m in (5, 6)), 200.0)
    quotes = {
        date(2024, 2, 9): {FEBRUARY: 111.0, APRIL: 222.0},
        date(2024, 2, 12): {Product("base", "2024-04", "2024-06"): 200.0} | flat,
    }
    found = at_quotes(own, model(), QuoteHistory(quotes), history())

    def on(market, product, day):
        days = market.exchange.grid.local[market.exchange.listings[product].marks]
        return market.prices[product][days.astype("datetime64[D]") == np.datetime64(day)].item()

    assert on(found, APRIL, "2024-02-09") == on(own, APRIL, "2024-02-09")
    assert [on(found, p, "2024-02-12") for p in (FEBRUARY, APRIL)] == pytest.approx([111, 222])
    assert on(found, APRIL, "2024-02-13") == pytest.approx(200)
    stale = [on(found, APRIL, d) - on(own, APRIL, d) for d in ("2024-02-16", "2024-03-20")]
    assert stale[1] == pytest.approx(stale[0])
    assert abs(stale[0]) > 10
    for product, prices in found.prices.items():
        assert prices[[0, -1]] == pytest.approx(own.prices[product][[0, -1]])
    peak = Product.monthly("2024-04", "peak")
    assert on(found, peak, "2024-03-20") - on(own, peak, "2024-03-20") == pytest.approx(stale[0])
