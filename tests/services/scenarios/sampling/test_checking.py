import json
from dataclasses import asdict, replace
from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import check
from support.hedging_cases import ZONE, changed, drawn, history, only


def rows(found):
    return {(row.component, row.statistic): row for row in found.rows}


def test_statistics_equal_a_direct_computation():
    scenarios = drawn(30).scenarios
    found, spot = check(scenarios, history()), scenarios.component("spot")
    past = history().on(scenarios.times - np.timedelta64(364, "D"), ZONE)
    table = rows(found)
    assert found.history_first == "2023-02-01T23:00:00Z"
    assert table["spot", "mean"].sample == pytest.approx(spot.mean())
    assert table["spot", "share of negative hours"].history == pytest.approx(np.mean(past[0] < 0))
    lagged = np.mean([np.corrcoef(path[24:], path[:-24])[0, 1] for path in spot])
    assert table["spot", "autocorrelation, 1 day"].sample == pytest.approx(lagged)
    assert table["load", "correlation with heat"].history == pytest.approx(np.corrcoef(past)[1, 2])


def test_coverage_counts_real_months_against_the_bands():
    scenarios = drawn(21).scenarios
    real = history().on(scenarios.times, ZONE).T
    values = real + np.linspace(-10, 10, 21)[:, None, None] + [0, 7, -20]
    found = check(replace(scenarios, values=values), history()).coverage
    assert [(c.component, c.band, c.inside, c.below, c.above) for c in found] == [
        ("spot", 0.5, 3, 0, 0),
        ("spot", 0.9, 3, 0, 0),
        ("load", 0.5, 0, 3, 0),
        ("load", 0.9, 3, 0, 0),
        ("heat", 0.5, 0, 0, 3),
        ("heat", 0.9, 0, 0, 3),
    ]


def test_what_does_not_exist_is_none():
    day = drawn(600, start=date(2025, 1, 1), end=date(2025, 1, 2)).scenarios
    holed = changed(history(), lambda s: only(s, np.arange(len(s.times)) % 50 > 0))
    found = check(day, holed)
    assert found.coverage == ()
    assert rows(found)["heat", "autocorrelation, 1 week"].sample is None
    assert json.loads(json.dumps(asdict(found), allow_nan=False))["rows"][0]["history"] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: replace(s, times=None), "hourly times"),
        (lambda s: replace(s, components=("a", "b", "c")), "at least one column"),
        (lambda s: replace(s, times=s.times - np.timedelta64(3000, "D")), "no hours"),
    ],
)
def test_scenarios_that_cannot_be_compared_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        check(change(drawn(2).scenarios), history())
