from datetime import date, timedelta

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import PROFILES
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.files.quotes.labels import parse_product
from hedgetree.services.scenarios.curve import meet_quotes
from hedgetree.services.scenarios.sampling import ForwardCurve, sample
from support.hedging_cases import ZONE, history, model
from support.joint_cases import joint_history, joint_model

START, END = date(2023, 11, 16), date(2025, 4, 1)
PERIODS = ["2024", "Sum24", "Win24", "Q125", "Q423", "Nov23", "Dec23"]
PERIODS += [f"Q{n}24" for n in range(1, 5)] + [f"2024-{n}" for n in range(1, 8)]


def on_the_eve(quotes):
    return QuoteHistory({START - timedelta(1): {parse_product(k): v for k, v in quotes.items()}})


def mean(product, grid, prices):
    return np.average(prices, weights=product.weights(grid))


@pytest.mark.parametrize("seed", range(8))
def test_any_consistent_quotes_are_met_by_forward_prices_and_by_the_sample(seed):
    """The quotes are means of hourly curves, which start with the real prices so far."""
    random, fitted = np.random.default_rng(seed), joint_model(START)
    whole, grid = Grid.between(date(2023, 10, 1), END, ZONE), Grid.between(START, END, ZONE)
    real = joint_history().on(whole.times[: -len(grid)], ZONE)
    past = dict(zip(fitted.components, real, strict=True))

    def price(product, rest):
        return mean(product, whole, np.append(past[product.component], rest))

    months = (grid.months - grid.months[0]).astype(int)
    power = random.uniform(40, 200, 17)[months] + grid.peak * random.uniform(-10, 60, 17)[months]
    market = {"base": power, "peak": power, "gas": random.uniform(20, 70, 17)[months]}
    listed = [parse_product(period, profile) for period in PERIODS for profile in market]
    quotes = {p: price(p, market[p.profile]) for p in listed if random.random() < 0.2 + seed / 10}
    allowances = {parse_product(f"EUA Dec{year}"): random.uniform(40, 120) for year in (23, 24)}
    stored = QuoteHistory({START - timedelta(1): quotes | allowances})
    shifted = meet_quotes(fitted, stored, joint_history(), END).model
    curve, drawn = ForwardCurve(shifted, END, PROFILES), sample(shifted, END, 3, seed).scenarios
    forward = {profile: np.zeros(len(grid)) for profile in PROFILES}
    for delivery, today in zip(curve.deliveries, curve.today, strict=True):
        forward[delivery.product.profile][delivery.steps] = today
    # Gas in delivery no longer trades, so its quotes say nothing of the rest of November.
    quotes = {p: quote for p, quote in quotes.items() if p.profile != "gas" or p.first > "2023-11"}
    if any(product.profile == "gas" for product in stored.latest.prices):
        assert forward["gas"][0] == pytest.approx(past["gas"][-1])
    for product, quote in (quotes | allowances).items():
        for prices in (forward[product.profile], drawn.component(product.component).mean(axis=0)):
            # An allowance is not delivered by the hour, so no past price is part of its quote.
            found = mean(product, grid, prices) if product in allowances else price(product, prices)
            assert found == pytest.approx(quote, abs=1e-8)


def test_a_year_beyond_the_horizon_keeps_the_models_shape(caplog):
    fitted, end = model(START), date(2024, 4, 1)
    quotes = on_the_eve({"base Cal24": 200, "base Cal25": 1, "gas Cal24": 30})
    curve = meet_quotes(fitted, quotes, history(), end)
    year = Grid.between(START, date(2025, 1, 1), ZONE)
    own = fitted.expected_prices(date(2025, 1, 1))
    factor = 200 / mean(parse_product("base Cal24"), year, own)
    shifted = curve.model.expected_prices(end)
    np.testing.assert_allclose(shifted[-2000:], factor * own[: len(shifted)][-2000:])
    assert list(map(str, curve.quotes.prices)) == ["2024 base"]
    assert "no gas, so its quotes are left out" in caplog.text
    assert "no peak quote for 2024-01, 2024-02, 2024-03" in caplog.text


def test_quotes_that_miss_the_horizon_are_refused():
    with pytest.raises(InputError, match=r"no quote is for the horizon.* 2026 base"):
        meet_quotes(model(START), on_the_eve({"base Cal26": 80}), history(), END)


def test_gas_and_co2_are_met_and_power_follows_their_shape():
    past, fitted, end = joint_history(), joint_model(START), date(2025, 1, 1)
    grid, winters = Grid.between(START, end, ZONE), []
    for winter in (40, 70):
        quotes = {"base Cal24": 90, "gas Cal24": 40, "gas Q124": winter, "gas Sum24": 30}
        quotes |= {"EUA Dec23": 70, "EUA Dec24": 75}
        shifted = meet_quotes(fitted, on_the_eve(quotes), past, end).model
        drawn = sample(shifted, end, 3, 0).scenarios
        for label, quote in quotes.items():
            product = parse_product(label)
            expected = shifted.expected_prices(end, product.component)
            for prices in (expected, drawn.component(product.component).mean(axis=0)):
                assert mean(product, grid, prices) == pytest.approx(quote, abs=1e-8)
        winters.append(mean(parse_product("base Q124"), grid, shifted.expected_prices(end)))
    assert winters[1] > 1.2 * winters[0]


def test_a_running_gas_month_without_a_quote_is_not_said_to_have_one(caplog):
    quotes = {parse_product("gas Dec23"): 41.0, parse_product("base Nov23"): 90.0}
    meet_quotes(joint_model(START), QuoteHistory({None: quotes}), joint_history(), END)
    assert "begun for 2023-11 base: an undated quote" in caplog.text
    assert "takes its last real price" in caplog.text


def test_notices_speak_only_of_months_that_are_planned(caplog):
    """The start is a Saturday with no peak hour left in its month, and the end cuts January."""
    start = date(2023, 9, 30)
    prices = {parse_product(f"{p} {m}"): 90.0 for p in ("base", "peak") for m in ("Sep23", "Q423")}
    prices[parse_product("base Jan24")] = 95.0
    quotes = QuoteHistory({start - timedelta(1): prices})
    meet_quotes(model(start), quotes, history(), date(2024, 1, 15))
    begun, left_out = caplog.messages[-2:]
    assert begun.startswith("delivery has begun")
    assert left_out.endswith("left out: 2024-01 base")
    assert "peak" not in caplog.text
