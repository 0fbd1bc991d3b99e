import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series.editing import append, fill_gaps, gaps

START = np.datetime64("2024-03-20T00:00:00")


def series(values, seconds=3600, after=0, unit="MW"):
    """NaN stands for a gap."""
    values = np.array(values, dtype=float)
    kept = np.flatnonzero(~np.isnan(values))
    times = START + after + kept * seconds
    return Series(times, np.full(len(kept), seconds), values[kept], unit)


def test_new_values_win_and_changes_are_reported():
    joined, revisions = append(series([1, 2, 3]), series([2, 9, 4], after=3600))
    assert joined.values.tolist() == [1, 2, 9, 4]
    assert revisions == [(START + 7200, 3, 9)]


def test_a_gap_in_the_new_readings_keeps_the_old_value():
    joined, revisions = append(series([1, 2, 3]), series([1, np.nan, 3]))
    assert (joined.values.tolist(), revisions) == ([1, 2, 3], [])


def test_quarter_hours_replace_an_hour_or_part_of_it():
    joined, revisions = append(series([2, 5]), series([1, 3, 1, 3, 7], 900))
    assert joined.values.tolist() == [1, 3, 1, 3, 7, 5, 5, 5]
    assert set(joined.seconds) == {900}
    assert revisions == [(START + 3600, 5, 7)]


def test_units_must_agree():
    with pytest.raises(InputError, match=r"in MW, but .* in EUR/MWh"):
        append(series([1]), series([1], unit="EUR/MWh"))


@pytest.mark.parametrize(
    ("method", "values"), [("linear", [1, 2, 3, 4]), ("previous", [1, 1, 1, 4])]
)
def test_filling(method, values):
    holed = series([1, np.nan, np.nan, 4], 900)
    assert gaps(holed) == [(START + 900, START + 2700)]
    filled, count = fill_gaps(holed, method)
    assert (filled.values.tolist(), count, gaps(filled)) == (values, 2, [])
    assert fill_gaps(filled, method)[1] == 0


def test_filling_from_another_week_keeps_the_local_hour_across_a_clock_change():
    whole = series(np.zeros(24 * 15))
    local = calendar.to_local(whole.times, whole.timezone)
    values = calendar.weekday(local) * 100.0 + calendar.hour_of_day(local)
    holed = values.copy()
    holed[[5, 6, 320, 321]] = np.nan
    filled, count = fill_gaps(series(holed), "week")
    assert (filled.values.tolist(), count) == (values.tolist(), 4)
    with pytest.raises(InputError, match="no other week"):
        fill_gaps(series([1, np.nan, 3]), "week")
