import json
import pickle
from dataclasses import asdict, replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies import volume as baselines
from hedgetree.services.policies.backtest import BacktestSettings, backtest_year
from support.hedging_cases import ZONE, changed, history, portfolio

RETAILER = portfolio(without=["chp"], boiler={"heat_max": 200, "cost": 45}, initial_cash=0)


@pytest.fixture(autouse=True)
def few_baseline_paths(monkeypatch):
    monkeypatch.setattr(baselines, "MODEL_PATHS", 40)


@cache
def year(method, december_markup=0):
    def dearer(series):
        is_late = series.times >= calendar.local_midnight(date(2024, 12, 1), ZONE)
        return replace(series, values=series.values + december_markup * is_late)

    settings = BacktestSettings(method=method, count=30, leaves=2)
    return backtest_year(changed(history(), dearer, ["spot"]), 2024, RETAILER, RiskSpec(), settings)


@pytest.mark.parametrize("method", ["rule", "tree"])
def test_a_year_settles_on_what_really_happened(method):
    found = pickle.loads(pickle.dumps(year(method)))
    spot, load, heat = history().on(
        calendar.horizon(date(2024, 1, 1), date(2025, 1, 1), ZONE), ZONE
    )
    wealth = np.cumsum((150 - spot) * load + (24 - 45) * heat)
    unhedged = found.strategies["unhedged"]
    assert (unhedged.realised_wealth, unhedged.lowest_cash) == pytest.approx(
        (wealth[-1], wealth.min())
    )
    assert unhedged.largest_margin_call == 0 < found.strategies["plan"].largest_margin_call
    assert found.realised_price == pytest.approx(spot.mean())
    assert {row.months for row in found.coverage} == {12}
    assert (
        "model's forward prices" in json.loads(json.dumps(asdict(found), allow_nan=False))["note"]
    )


def test_december_changes_nothing_that_was_expected_or_held_before_it():
    """With every position fixed before December, wealth is linear in December's prices."""
    runs = [year("rule", markup).strategies for markup in (0, 100, 300)]
    for name in runs[0]:
        assert len({run[name].expected_wealth for run in runs}) == 1
        base, some, more = (run[name].realised_wealth for run in runs)
        assert more - base == pytest.approx(3 * (some - base))
    lost = {name: runs[0][name].realised_wealth - runs[1][name].realised_wealth for name in runs[0]}
    assert abs(lost["volume"]) < 0.1 * lost["unhedged"]


@pytest.mark.parametrize(
    ("which", "message"), [(2025, "cannot be settled"), (2022, "no history"), (24, "four digits")]
)
def test_a_year_needs_history_before_and_throughout(which, message):
    with pytest.raises(InputError, match=message):
        backtest_year(history(), which, RETAILER, RiskSpec(), BacktestSettings())
