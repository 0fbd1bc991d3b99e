from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import FittedModel, History, fit, sample
from support.hedging_cases import (
    END,
    START,
    ZONE,
    changed,
    drawn,
    history,
    model,
    only,
    real_history,
)
from support.joint_cases import joint_history, joint_model
from support.shared_data import needs_data

MIDNIGHT = calendar.local_midnight(START, ZONE)


def same_arrays(one, other):
    ours, theirs = one.to_arrays(), other.to_arrays()
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def test_only_history_before_the_start_is_used():
    whole = joint_history().series
    before = History.of({name: only(one, one.times < MIDNIGHT) for name, one in whole.items()})
    assert same_arrays(fit(before, START, ZONE), joint_model())


def test_the_level_starts_from_the_last_observations():
    def doubled(series):
        is_recent = series.times >= MIDNIGHT - np.timedelta64(60, "D")
        return replace(series, values=series.values * np.where(is_recent, 2, 1))

    dearer = fit(changed(history(), doubled, ["spot"]), START, ZONE)
    assert 1.6 < dearer.expected_prices(END).mean() / model().expected_prices(END).mean() < 2.1


def test_daily_weekly_and_yearly_shapes_follow_local_time():
    paths = drawn(40, end=date(2025, 2, 1)).scenarios
    real = history().on(paths.times[:8000], ZONE)
    local = calendar.to_local(paths.times[:8000], ZONE)
    month = (local.astype("datetime64[M]") - np.datetime64(START, "M")).astype(int)
    for component, groups in [
        (0, calendar.hour_of_day(local)),
        (1, calendar.weekday(local) * 24 + calendar.hour_of_day(local)),
        (2, month),
    ]:
        ours = paths.values[:, :8000, component].mean(axis=0)
        shapes = [np.bincount(groups, v) / np.bincount(groups) for v in (ours, real[component])]
        assert np.corrcoef(*shapes)[0, 1] > 0.9


@pytest.mark.parametrize("source", [model, joint_model])
def test_the_stored_form_gives_the_same_paths(source):
    arrays = source().to_arrays()
    assert {a.dtype for a in arrays.values()} == {np.dtype("float64"), np.dtype("int64")}
    assert all(np.isfinite(a).all() for a in arrays.values())
    ours, again = (sample(m, END, 5, 1) for m in (source(), FittedModel.from_arrays(arrays, ZONE)))
    assert np.array_equal(again.scenarios.values, ours.scenarios.values)
    with pytest.raises(InputError, match="format 3"):
        FittedModel.from_arrays(arrays | {"format": np.array([3])}, ZONE)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "load",
            lambda s: only(s, (np.arange(len(s.times)) - 744) // 5 != 0),
            r"load history has gaps.*5 h from 2022-02-01 00:00.*series import --fill",
        ),
        ("heat", lambda s: only(s, s.times > np.datetime64("2023-06-01")), "244 whole days.*364"),
        ("heat", lambda s: only(s, s.times >= MIDNIGHT), "no history before 2024-02-01"),
        ("spot", lambda s: only(s, s.times < np.datetime64("2023-01-15")), "ends on 2023-01-14"),
        ("spot", lambda s: replace(s, unit="MW"), "must be in EUR/MWh"),
        ("load", lambda s: replace(s, values=-s.values), "--scale -1"),
        ("spot", lambda s: replace(s, values=0 * s.values), "no positive price"),
    ],
)
def test_bad_history_is_refused(name, change, message):
    with pytest.raises(InputError, match=message):
        fit(changed(history(), change, [name]), START, ZONE)


def test_a_share_beyond_0_and_1_is_refused():
    past = joint_history()
    wind = replace(past.shares["wind"], values=100 * past.shares["wind"].values)
    with pytest.raises(InputError, match=r"wind is \d\d.* lies from 0 to 1.*--scale"):
        fit(replace(past, shares={"wind": wind}), START, ZONE)


def test_one_year_of_history_is_enough():
    paths = drawn(20, start=date(2023, 1, 1), end=date(2024, 1, 1)).scenarios
    assert paths.component("load").mean() == pytest.approx(89, rel=0.05)


@pytest.mark.parametrize("level", [0.0, 40.0])
def test_constant_demand_stays_constant_while_the_price_keeps_some_risk(level):
    flat = changed(history(), lambda s: replace(s, values=np.full(len(s.times), 40.0)))
    flat = changed(flat, lambda s: replace(s, values=np.full(len(s.times), level)), ["heat"])
    values = sample(fit(flat, START, ZONE), END, 3, seed=0).scenarios.values
    assert np.allclose(values[:, :, 1:], [40, level])
    assert np.allclose(values[:, :24, 0], 40)
    assert np.ptp(values[:, -1, 0]) > 1


def test_history_that_ends_early_widens_the_bands(caplog):
    cut = changed(history(), lambda s: only(s, s.times < MIDNIGHT - np.timedelta64(200, "D")))
    late = sample(fit(cut, START, ZONE), END, 300, seed=1).scenarios
    assert "200 days short of 2024-02-01" in caplog.text
    assert not np.ptp(late.values[:, 0], axis=0).any()
    spreads = [s.component("spot")[:, :336].mean(axis=1).std() for s in (late, drawn().scenarios)]
    assert spreads[0] > 1.5 * spreads[1]


def test_late_meter_data_does_not_hide_the_latest_prices(caplog):
    cut = MIDNIGHT - np.timedelta64(120, "D")
    late = fit(changed(history(), lambda s: only(s, s.times < cut), ["heat"]), START, ZONE)
    assert "history of heat ends on 2023-10-03" in caplog.text
    assert late.expected_prices(END).mean() == pytest.approx(
        model().expected_prices(END).mean(), rel=0.1
    )
    assert not np.ptp(sample(late, END, 5, seed=1).state["start"], axis=0).any()


@needs_data
@pytest.mark.parametrize(
    "start", [date(2016, 1, 1), date(2020, 4, 20), date(2022, 8, 29), date(2023, 1, 1)], ids=str
)
def test_real_history_gives_sensible_paths_for_years(start):
    real = real_history()
    paths = sample(fit(real, start, ZONE), start + timedelta(900), 40, seed=2).scenarios
    is_past = real.spot.times < paths.times[0]
    spot, recent = paths.component("spot"), real.spot.values[is_past][-720:].mean()
    assert 0.6 < spot[:, :720].mean() / recent < 1.4
    assert 0.01 * recent < spot[:, -720:].mean(axis=1).min()
    assert spot[:, -720:].mean(axis=1).max() < 30 * recent
    assert 0.002 < np.mean(spot < 0) < 0.08
    assert paths.values[:, :, 1:].min() >= 0
    assert paths.component("heat").max() <= 1.05 * real.heat.values[is_past].max() + 1e-9
