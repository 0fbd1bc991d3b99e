from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, deliveries

ZONE = "Europe/Berlin"


def test_local_times_agree_with_zoneinfo_over_a_leap_year():
    times = calendar.horizon(date(2024, 1, 1), date(2025, 1, 1), ZONE)
    expected = [
        t.replace(tzinfo=UTC).astimezone(ZoneInfo(ZONE)).replace(tzinfo=None)
        for t in times.astype(datetime)
    ]
    assert len(times) == 8784
    assert calendar.to_local(times, ZONE).astype(datetime).tolist() == expected


def test_delivery_hours_are_the_real_ones():
    times = calendar.horizon(date(2019, 11, 20), date(2020, 4, 10), ZONE)
    found = {d.product: d for d in deliveries(Grid.of(times, ZONE))}
    assert found[Product.monthly("2020-03", "base")].hours == 743
    assert found[Product.monthly("2020-03", "peak")].hours == 264
    assert found[Product.monthly("2019-12", "peak")].hours == 264
    assert found[Product.monthly("2019-11", "base")].hours == 11 * 24
    assert not found[Product.monthly("2019-11", "base")].tradable
    assert Product.monthly("2020-04", "base") not in found


def test_risk_times_end_weeks_and_skip_the_root():
    times = calendar.horizon(date(2024, 3, 24), date(2024, 4, 3), ZONE)[23:]
    steps = calendar.risk_steps(len(times), times, ZONE, None)
    assert steps.tolist() == [167, len(times) - 1]
    assert np.array_equal(calendar.risk_steps(3, None, ZONE, None), [1, 2])


def test_a_mistyped_zone_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'Europe/Berlin'"):
        calendar.zone_named("Europe/Berln")
