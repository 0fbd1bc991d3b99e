"""Risk that no product covers, such as the rest of this month, and plans that lean on a proxy."""

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.arrays import Floats

LEANING = 0.25
"""The share of the uncovered risk that a plan must offset to be said to lean on a proxy."""


def uncovered_periods(exchange: Exchange) -> list[str]:
    """Each run of days that no product covers, as `2026-11-16 to 2026-11-30`."""
    edges = np.flatnonzero(np.diff(exchange.uncovered, prepend=False, append=False)).reshape(-1, 2)
    days = exchange.grid.local[edges - np.arange(2)].astype("datetime64[D]")
    return [f"{first} to {last}" for first, last in days]


def proxy_caution(
    exchange: Exchange, uncovered: Floats, gains: Floats, rest: Floats, chances: Floats
) -> tuple[str, ...]:
    """Say so if, path by path, the futures' `gains` turn the `rest` of the business against the
    `uncovered` cash, which covering the rest alone would not."""
    spread = np.cov([uncovered, rest + gains, rest], aweights=chances, ddof=0)
    is_material = spread[0, 0] > max(1e-4 * spread[2, 2], 1.0)
    if not (is_material and np.ptp(gains) > 1 and spread[0, 1] < -LEANING * spread[0, 0]):
        return ()
    share, periods = -spread[0, 1] / spread[0, 0], " and ".join(uncovered_periods(exchange))
    return (
        f"this plan leans on a proxy hedge: it trades other months against {100 * share:.0f} % of "
        f"the risk of {periods}, which no product covers. To plan whole months only, give "
        "--delivery",
    )
