from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.sampling import FILES, real_history
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import check, fit, fresh_samples, paths, sample
from support.hedging_cases import END, START, ZONE, drawn, history, model
from support.joint_cases import joint_model, joint_sample
from support.shared_data import needs_data


def test_a_sample_has_a_common_root_and_follows_the_clock():
    scenarios = drawn().scenarios
    assert scenarios.values.shape == (300, 90 * 24 - 1, 3)
    assert (scenarios.components, scenarios.labels[:2]) == (("spot", "load", "heat"), ("0", "1"))
    assert not np.ptp(scenarios.values[:, 0], axis=0).any()
    assert drawn().end == END
    assert drawn(2, start=date(2024, 10, 27), end=date(2024, 10, 28)).scenarios.steps == 25


def test_paths_depend_on_the_seed_but_not_on_the_count_or_the_chunks(monkeypatch):
    first = joint_sample().scenarios.values[:7]
    monkeypatch.setattr(paths, "MOST_CHUNK_PATHS", 3)
    same, other = (sample(joint_model(), END, 7, seed).scenarios.values for seed in (1, 2))
    assert np.allclose(same, first, rtol=0, atol=1e-9)
    assert not np.allclose(other, first)


def test_fresh_paths_differ_from_training_paths_of_the_same_seed():
    [fresh] = fresh_samples(model(), END, 300, seed=1)
    means = [paths.scenarios.component("spot").mean(axis=1) for paths in (fresh, drawn())]
    assert not np.isin(*means).any()
    assert abs(np.corrcoef(*means)[0, 1]) < 0.2


def test_prices_spike_and_go_negative_while_demand_stays_in_range():
    spot, load, heat = drawn().scenarios.values.T
    assert spot.min() < 0
    assert spot.max() > 3 * spot.mean()
    assert min(load.min(), heat.min()) > 0
    assert heat.max() <= 1.05 * history().heat.values.max()


def test_the_three_move_together():
    values = drawn().scenarios.values
    spot, load, heat = (values - values.mean(axis=0)).reshape(-1, 3).T
    assert np.corrcoef(load, spot)[0, 1] > 0.1
    assert np.corrcoef(load, heat)[0, 1] > 0.3


def test_shares_stay_shares_and_a_windy_day_is_a_cheap_one():
    spot, wind, solar = map(joint_sample().scenarios.component, ("spot", "wind", "solar"))
    assert 0 <= min(wind.min(), solar.min()) < max(wind.max(), solar.max()) <= 1
    assert solar[:, joint_model().days(END).hour == 1].max() < 1e-6
    assert np.corrcoef(spot[:, 240:264].mean(1), wind[:, 240:264].mean(1))[0, 1] < -0.5


@needs_data
def test_wind_and_solar_earn_about_what_they_earned_in_the_year_before():
    real = real_history(tuple(FILES))
    year = sample(fit(real, date(2024, 1, 1), ZONE), date(2025, 1, 1), 30, seed=1).scenarios
    earned = [row for row in check(year, real).rows if row.statistic.startswith("price earned")]
    assert [row.component for row in earned] == ["wind", "solar"]
    assert [row.sample for row in earned] == pytest.approx([r.history for r in earned], abs=0.1)


def test_the_price_level_persists():
    spot = drawn().scenarios.component("spot")
    assert np.corrcoef(spot[:, 720:1200].mean(axis=1), spot[:, 1680:].mean(axis=1))[0, 1] > 0.4


def test_price_limits_hold_without_moving_the_mean():
    price = replace(model().processes["spot"], value_range=np.array([-60.0, 400.0]))
    narrow = replace(model(), processes=model().processes | {"spot": price})
    end = date(2024, 2, 8)
    spot = sample(narrow, end, 3000, seed=1).scenarios.component("spot")
    free = drawn(3000, end=end).scenarios.component("spot")
    # Only what an extreme day carries into the next morning can pass a limit.
    beyond = [np.sum(np.abs(prices - 170) > 230 + 1e-9) for prices in (spot, free)]
    assert beyond[0] < 0.02 * beyond[1]
    means = spot.mean(axis=1)
    assert abs(means.mean() - model().expected_prices(end).mean()) < 4 * means.std() / 3000**0.5


@pytest.mark.parametrize(
    ("end", "count", "seed", "message"),
    [
        (START, 5, 0, "must lie after the start"),
        (END, 0, 0, "at least 1"),
        (END, 5, -1, "seed"),
        (date(2025, 2, 1), 30_000, 0, "draw at most 20,000"),
        (date(2040, 1, 1), 1, 0, "ten years"),
    ],
)
def test_bad_requests_are_refused(end, count, seed, message):
    with pytest.raises(InputError, match=message):
        sample(model(), end, count, seed)
