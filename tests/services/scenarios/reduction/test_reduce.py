import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.reduction import (
    ReductionSpec,
    costs,
    geometry,
    reduce_scenarios,
    screen,
)
from support import reduction_cases as cases

METHODS = {"forward": cases.naive_forward, "backward": cases.naive_backward}
methods = st.sampled_from(list(METHODS))


@pytest.mark.parametrize(
    ("keep", "percent"), [(1, 100), (2, 79.16), (3, 63.96), (4, 59.04), (5, 54.51), (10, 44.39)]
)
def test_running_sums_meet_their_known_distances(keep, percent):
    sizes = np.array([0.5, 0.6, 0.7, 0.9, 1.1, 1.3, 1.6, 1.9, 2.3, 2.7])
    paths = (np.array(list(itertools.product([-1, 1], repeat=10))) * sizes).cumsum(axis=1)
    spec = ReductionSpec(keep=keep, order=1, norm="max", scale="none")
    found = reduce_scenarios(cases.scenario_set(paths), spec)
    assert found.distance / found.relative_distance == pytest.approx(5.3140625)
    assert 100 * found.relative_distance == pytest.approx(percent, abs=0.005)


@settings(max_examples=150)
@given(cases.small_sets(), cases.metrics, methods, st.integers(1, 14))
def test_each_method_picks_what_its_naive_version_picks(scenarios, metric, method, keep):
    keep, p = min(keep, scenarios.count), scenarios.probabilities
    table = cases.scenario_costs(scenarios, metric)
    found = reduce_scenarios(scenarios, ReductionSpec(keep=keep, method=method, **metric))

    kept = METHODS[method](table, p, keep)
    image = [cases.first_least(dict(enumerate(row))) for row in table[:, kept]]
    assert found.kept.tolist() == kept
    assert found.image.tolist() == image
    assert found.scenarios.labels == tuple(scenarios.labels[i] for i in kept)
    assert np.array_equal(found.scenarios.values, scenarios.values[kept])
    assert found.scenarios.probabilities == pytest.approx(np.bincount(image, p))
    assert found.distance ** metric["order"] == pytest.approx(p @ table[:, kept].min(axis=1))


@given(cases.small_sets(), cases.metrics, methods, st.floats(0, 1))
def test_a_tolerance_keeps_no_more_than_it_needs(scenarios, metric, method, tolerance):
    found = reduce_scenarios(scenarios, ReductionSpec(tolerance=tolerance, method=method, **metric))
    assert found.relative_distance <= tolerance + 1e-12
    if len(found.kept) > 1:
        fewer = ReductionSpec(keep=len(found.kept) - 1, method=method, **metric)
        assert reduce_scenarios(scenarios, fewer).relative_distance > tolerance


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("norm", [1, 2, "max"])
@pytest.mark.parametrize("steps", [3, 90])
def test_the_way_of_holding_costs_changes_nothing(monkeypatch, method, norm, steps):
    scenarios = cases.walks(3, 150, steps)
    spec = ReductionSpec(keep=9, order=1, norm=norm, method=method)
    whole = reduce_scenarios(scenarios, spec)
    monkeypatch.setattr(costs, "MOST_STORED", 0)
    monkeypatch.setattr(costs, "TILE_NUMBERS", 2000)
    monkeypatch.setattr(geometry, "BLOCK_NUMBERS", 0)
    monkeypatch.setattr(geometry, "LEAST_BLOCK_WIDTH", 2)
    pieces = reduce_scenarios(replace(scenarios, values=np.asfortranarray(scenarios.values)), spec)
    assert np.array_equal(pieces.kept[pieces.image], whole.kept[whole.image])
    assert pieces.distance == pytest.approx(whole.distance)


def test_many_scenarios_need_no_full_matrix():
    scenarios = cases.walks(0, 7000, 4)
    tracemalloc.start()
    found = reduce_scenarios(scenarios, ReductionSpec(keep=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(found.kept) == 2
    assert peak < 7000**2 * 8 / 10


@pytest.mark.parametrize("method", METHODS)
def test_close_scenarios_are_told_apart_far_from_an_outlier(method):
    scenarios = cases.scenario_set([[1e9, 1e9], [0, 0], [0, 1e-3], [0, 3e-3], [0, 3e-3]])
    found = reduce_scenarios(scenarios, ReductionSpec(keep=3, order=1, scale="none", method=method))
    assert found.image.tolist() == [0, 1, 1, 2, 2]
    assert found.distance == pytest.approx(2e-4, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_duplicates_are_never_kept_twice(method, caplog):
    scenarios = cases.scenario_set([[0, 1], [0, 1], [0, 2], [0, 1]])
    found = reduce_scenarios(scenarios, ReductionSpec(keep=4, method=method))
    assert sorted(found.scenarios.probabilities) == [0.25, 0.75]
    assert found.distance == 0
    assert "only 2 of the scenarios differ" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give --keep or --tolerance"),
        ({"keep": 2, "tolerance": 0.5}, "exclude each other"),
        ({"keep": 0}, "keep should be greater"),
        ({"keep": 6}, "only 5 scenarios"),
        ({"keep": 2, "order": 0.5}, "order should be greater"),
        ({"keep": 2, "norm": 3}, "norm should be"),
        ({"keep": 2, "order": 900, "scale": "none"}, "lower --order"),
        ({"keep": 2, "order": 900, "scale": "max", "norm": "max"}, "lower --order"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        reduce_scenarios(cases.walks(0, 5, 3), ReductionSpec.checked(options))


def awkward(kind, steps):
    """Sets on which single precision alone would choose wrongly."""
    rng = np.random.default_rng(steps)
    values = rng.normal(size=(120, steps, 1)).cumsum(axis=1)
    weights = np.full(120, 1 / 120)
    if kind == "near twins":
        values[60:] = values[:60] + 1e-7 * values[60:]
    elif kind == "far groups":
        values[::2] += 1e4
    elif kind == "ties":
        values = rng.integers(0, 2, values.shape) * (np.arange(steps) < 4)[:, None] * 1e-60
    else:
        weights = 10.0 ** rng.uniform(-50, 0, 120)
    return replace(cases.walks(0, 120, steps), values=values, probabilities=weights / weights.sum())


@pytest.mark.parametrize("kind", ["near twins", "far groups", "ties", "uneven weights"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("steps", [5, 50])
def test_screening_in_single_precision_changes_nothing(monkeypatch, kind, order, steps):
    scenarios, spec = awkward(kind, steps), ReductionSpec(keep=14, order=order, scale="none")
    exact = reduce_scenarios(scenarios, spec)
    monkeypatch.setattr(costs, "LEAST_SCREENED", 0)
    monkeypatch.setattr(screen, "TILE_NUMBERS", 4000)
    screened = reduce_scenarios(scenarios, spec)
    assert np.array_equal(screened.kept[screened.image], exact.kept[exact.image])
