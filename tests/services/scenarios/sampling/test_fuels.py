from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.sampling import JOINT, MARKET_CORRELATIONS, PLAIN, monthly_moves, real_history
from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.shifts import Shift
from hedgetree.services.scenarios.sampling import fit, sample
from hedgetree.services.scenarios.sampling.drawing import Drawer, Stream
from support.hedging_cases import END, START, ZONE, changed, only
from support.joint_cases import joint_history, joint_model, joint_sample
from support.shared_data import needs_data


def days_before(series, nearest, farthest):
    """Which of the series' values lie that many days before the start."""
    age = (calendar.local_midnight(START, ZONE) - series.times) / np.timedelta64(1, "D")
    return (nearest - 0.5 < age) & (age < farthest + 0.5)


def fitted_with(name, change):
    return fit(changed(joint_history(), change, [name]), START, ZONE)


def gas_returns(model, count):
    """Each day's change of the logarithm, (paths, days)."""
    drawer = Drawer(model, END, count, 1, Stream.TRAINING)
    factors = drawer.factors(drawer.dice().fuels(count))
    return np.diff(np.log(factors[:, :, 0]), axis=1)


def test_fuel_prices_are_positive_and_daily_and_power_follows_them():
    scenarios, day = joint_sample().scenarios, joint_model().days(END).day
    assert scenarios.components == ("spot", "load", "heat", "gas", "co2", "wind", "solar")
    assert not np.ptp(scenarios.values[:, 0], axis=0).any()
    spot, gas, co2 = map(scenarios.component, ("spot", "gas", "co2"))
    for prices in (gas, co2):
        assert prices.min() > 0
        assert np.array_equal(np.diff(prices[0]) != 0, np.diff(day) != 0)
    april = np.column_stack([gas[:, -720:].mean(1), co2[:, -720:].mean(1), np.ones(len(gas))])
    per_gas, per_co2, _ = np.linalg.lstsq(april, spot[:, -720:].mean(1))[0]
    # The synthetic history was made with 1.5 and 0.4, times a shape whose mean is a little under 1.
    assert 1 < per_gas < 1.8
    assert 0.1 < per_co2 < 0.6


def test_co2_has_no_drift_and_no_season():
    last = joint_history().co2.values[days_before(joint_history().co2, 1, 1)]
    assert np.allclose(joint_model().expected_prices(date(2026, 1, 1), "co2"), last)


def test_volatility_follows_the_recent_past():
    def shaken(first, last):
        def change(series):
            noise = np.random.default_rng(0).normal(0, 0.12, len(series.values))
            factor = np.exp(noise * days_before(series, first, last))
            return replace(series, values=series.values * factor)

        return gas_returns(fitted_with("gas", change), 200)[:, :30].std()

    assert shaken(2, 60) > 1.5 * shaken(442, 500)


def test_tails_are_fat_and_volatility_is_bounded():
    returns = gas_returns(joint_model(), 1000)
    assert np.mean(returns**4) / np.mean(returns**2) ** 2 > 4
    volatility = joint_model().index.fuels["gas"].volatility
    assert volatility.walk(np.full((100, 1), 50.0)).max() == volatility.most


@needs_data
@pytest.mark.parametrize("names", [JOINT, PLAIN], ids=["with gas", "without"])
def test_far_futures_move_less_than_near_ones_and_not_in_step(names):
    moves = monthly_moves(fit(real_history(names), date(2024, 6, 1), ZONE), 300)
    assert np.corrcoef(moves)[0] == pytest.approx(MARKET_CORRELATIONS, abs=0.15)
    assert np.all(np.diff(moves.std(axis=1)) < 0)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("gas", lambda s: replace(s, unit="USD/MWh"), "gas series is in USD/MWh.*--scale"),
        ("co2", lambda s: replace(s, unit="EUR/MWh"), "must be in EUR/t"),
        ("gas", lambda s: replace(s, unit="", values=s.values / 10), "check the unit"),
        ("gas", lambda s: only(s, days_before(s, -99, 200)), "too little history.*gas from 2023"),
        ("co2", lambda s: only(s, days_before(s, -99, 0)), "no history before 2024-02-01"),
        ("gas", lambda s: only(s, ~days_before(s, 1, 63)), "no price for 63 days.*two months"),
        (
            "co2",
            lambda s: replace(s, values=s.values * ~days_before(s, 3, 3)),
            "co2 price of 2024-01-29 is 0.*positive",
        ),
    ],
)
def test_bad_fuel_history_is_refused(name, change, message):
    with pytest.raises(InputError, match=message):
        fitted_with(name, change)


def test_the_last_price_is_carried_with_a_notice_beyond_a_week(caplog):
    fitted_with("co2", lambda s: only(s, ~days_before(s, 20, 26)))
    assert not caplog.text
    late = fitted_with("co2", lambda s: only(s, ~days_before(s, 1, 30)))
    assert "co2 has no price for 30 days, from 2024-01-02 to 2024-01-31" in caplog.text
    last = joint_history().co2.values[days_before(joint_history().co2, 31, 31)]
    assert np.allclose(late.expected_prices(END, "co2"), last)
    paths = sample(late, date(2024, 2, 3), 200, seed=1).scenarios.component("co2")
    assert paths[:, 30].std() > 2 * joint_sample().scenarios.component("co2")[:, 30].std()


def test_a_shift_of_gas_moves_power_and_its_quotes_on_the_same_paths():
    quotes = {Product.monthly("2024-03", "base"): 90.0, Product.monthly("2024-03", "gas"): 30.0}
    quoted = joint_model().with_quotes(quotes, END)
    dearer = quoted.shifted(Shift.parse("gas=+50%"), END)
    assert list(dearer.shift("gas").quotes.values()) == pytest.approx([45])
    assert 105 < dearer.shift("spot").prices[0] < 130
    before, after = (sample(model, END, 3, seed=1).scenarios for model in (quoted, dearer))
    assert np.allclose(after.component("gas"), 1.5 * before.component("gas"))
    assert np.array_equal(after.component("load"), before.component("load"))
    with pytest.raises(InputError, match="leaves gas no positive price"):
        quoted.shifted(Shift.parse("gas=-100"), END)
