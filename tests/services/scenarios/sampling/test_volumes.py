from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.sampling import FittedModel, fresh_samples, sample, volumes
from support.hedging_cases import START, ZONE, history, model, only

END = date(2024, 4, 1)
GRID = Grid.between(START, END, ZONE)
MARCH = GRID.months == np.datetime64("2024-03")
SHAPE = 40 + 10 * np.sin(np.arange(len(GRID)) / 7)
FORECAST = Series(GRID.times, np.full(len(GRID), 3600), SHAPE, "MW")


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(volumes, "PATHS", 100)


def own(name="load", forecast=None, **mwh):
    given = {Product.labelled(label, "base"): each for label, each in mwh.items()}
    return volumes.with_volumes(model(), name, END, history().series[name], forecast, given)


def fresh(fitted, name, count=2000):
    parts = fresh_samples(fitted, END, count, 1)
    return np.vstack([each.scenarios.component(name) for each in parts])


@pytest.mark.parametrize("name", ["load", "heat"])
def test_a_forecast_is_each_hours_expectation_and_the_swings_keep_their_proportion(name):
    stored = FittedModel.from_arrays(own(name, FORECAST).to_arrays(), ZONE)
    drawn, usual = (sample(each, END, 20, 1).scenarios for each in (stored, model()))
    assert drawn.component(name).mean(axis=0) == pytest.approx(SHAPE)
    assert np.array_equal(drawn.component("spot"), usual.component("spot"))
    paths, before = fresh(stored, name), fresh(model(), name, 200)
    assert paths.mean() == pytest.approx(SHAPE.mean(), rel=0.005)
    ratios = paths[:200] / before
    assert np.ptp(ratios, axis=0).max() < 1e-9


def test_volumes_follow_a_forecast_and_a_longer_period_takes_what_the_shorter_leave():
    fitted = own(forecast=FORECAST, **{"2024-02..2024-03": 50_000, "2024-03": 20_000})
    load = sample(fitted, END, 5, 1).scenarios.component("load").mean(axis=0)
    assert (load[MARCH].sum(), load.sum()) == pytest.approx((20_000, 50_000))
    assert np.ptp((load / SHAPE)[MARCH]) < 1e-9


def test_a_period_that_has_begun_is_scaled_as_a_whole(caplog):
    usual = own().shift("load").means
    times, values = history().load.hourly()
    january = values[(times >= np.datetime64("2023-12-31T23")) & (times < GRID.times[0])].sum()
    half = own(**{"2024-Q1": (january + usual.sum()) / 2}).shift("load").means
    assert half == pytest.approx(usual / 2)
    assert f"{usual.sum() / 2:,.0f} MWh of it fall within the horizon" in caplog.text


def test_history_fills_what_a_forecast_leaves(caplog):
    steps = np.arange(len(GRID))
    means = own(forecast=only(FORECAST, (steps >= 24) & ~MARCH)).shift("load").means
    covered, usual = (steps >= 24) & ~MARCH, own().shift("load").means
    assert means == pytest.approx(np.where(covered, SHAPE, usual))
    assert "the 743 hours after it are expected as history suggests" in caplog.text
    assert "that is far from history" in caplog.text


@pytest.mark.parametrize(
    ("forecast", "mwh", "message"),
    [
        (only(FORECAST, np.arange(len(GRID)) != 30), {}, "load forecast has gaps: it lacks 1 "),
        (replace(FORECAST, unit="EUR/MWh"), {}, "is in EUR/MWh, but must be in MW"),
        (replace(FORECAST, unit="", values=1000 * SHAPE), {}, "names no unit"),
        (replace(FORECAST, values=-SHAPE), {}, "demand cannot be negative"),
        (replace(FORECAST, times=GRID.times - 3600 * 9000), {}, "but the horizon has"),
        (replace(FORECAST, values=0 * SHAPE), {"2024-03": 5}, "no load is expected then"),
        (None, {"2024-Q1": 100, "2024-03": 200}, "those of 2024-03 put 200 MWh into a part of it"),
        (None, {"2024-02..2024-03": 9, "2024-02": 4, "2024-03": 4}, "put 8 MWh into it"),
    ],
)
def test_bad_volumes_are_refused(forecast, mwh, message):
    with pytest.raises(InputError, match=message):
        own(forecast=forecast, **mwh)
