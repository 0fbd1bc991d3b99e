from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling.days import Days, easter, whole_days_seen


@pytest.mark.parametrize("sunday", ["1954-04-18", "1981-04-19", "2008-03-23", "2024-03-31"])
def test_easter(sunday):
    assert easter(int(sunday[:4])) == date.fromisoformat(sunday)


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 30), 23), (date(2024, 10, 26), 25)])
def test_days_on_which_the_clock_changes(day, hours):
    days = Days.between(day, date.fromordinal(day.toordinal() + 2), "Europe/Berlin")
    values = np.arange(24.0 + hours)
    assert days.summarise(values).tolist() == [[11.5, 23], [24 + (hours - 1) / 2, 23 + hours]]
    assert days.grid(values)[1, [0, 23]].tolist() == [24, 23 + hours]
    seen = whole_days_seen(days.times, "Europe/Berlin", np.array([0, 22, 23, 24, 23 + hours]))
    assert seen.tolist() == [0, 0, 24, 24, 24 + hours]


def test_a_zone_off_the_hour_is_refused():
    with pytest.raises(InputError, match="whole number of hours"):
        Days.between(date(2024, 1, 1), date(2024, 1, 2), "Asia/Kolkata")
