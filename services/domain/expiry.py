"""Last trading days: a future stops trading some days before its delivery begins."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Times


class Expiry(NamedTuple):
    """On which trading day before its delivery a month last trades, and a longer product does.
    With 0, it trades until it begins."""

    months: int = 0
    longer: int = 0


USUAL = {"spot": Expiry(0, 3), "gas": Expiry(2, 2)}
"""By component: those of EEX's German power futures, and of ICE Endex's TTF futures."""


def expired(days: Times, count: int, closing_days: Sequence[date]) -> Times:
    """The latest month on whose first day a product may begin that has expired by each of `days`,
    if it last trades on the `count`th trading day before that. `count` is at least 1."""
    last = np.busday_offset(days, count - 1, "forward", holidays=list(closing_days))
    return np.asarray(last, "datetime64[M]")
