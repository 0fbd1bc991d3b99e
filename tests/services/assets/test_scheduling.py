from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from hedgetree.services.simulation import operations
from support.portfolio_cases import BATTERY, TANK, market_tree, paths_of, utility

PATHS = paths_of(market_tree(end=date(2025, 2, 14), splits=(5,)))
PLANT = utility(stores=[TANK, BATTERY], contracts=None, futures=None)


def cash(paths):
    return operations.operate(PLANT, paths).cash[0]


@pytest.mark.parametrize("day", [7, 9, 15])
def test_the_weekly_forecast_sees_no_later_day(day):
    values = PATHS.values.copy()
    values[:, 24 * day :] *= np.random.default_rng(day).uniform(0.5, 1, values[:, 24 * day :].shape)
    before, after = cash(PATHS), cash(replace(PATHS, values=values))
    assert np.array_equal(before[:, : 24 * day], after[:, : 24 * day])


def test_a_schedule_does_not_depend_on_how_many_days_are_run_at_once(monkeypatch):
    together = cash(PATHS)
    monkeypatch.setattr(operations, "VALUES_AT_ONCE", 5 * 48)
    assert cash(PATHS) == pytest.approx(together)
