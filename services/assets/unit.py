"""An asset that can be out of service."""

from datetime import date
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from hedgetree.services.assets.base import Asset, Term
from hedgetree.services.domain.grid import Grid


class Unit(Asset):
    """Each outage runs from its first local day up to, not including, its second."""

    outages: tuple[tuple[date, date], ...] = ()

    @model_validator(mode="after")
    def _outages_in_order(self) -> Self:
        for start, end in self.outages:
            if end <= start:
                raise ValueError(
                    f"the outage from {start} ends on {end}: give the day on which the unit is back"
                )
        return self

    def available(self, grid: Grid) -> Term:
        """1 at the steps where it works, and else 0."""
        return _available(self.outages, grid) if self.outages else 1.0


@lru_cache(32)
def _available(outages: tuple[tuple[date, date], ...], grid: Grid) -> Term:
    starts, ends = np.array(outages, "datetime64[s]").T[:, :, None]
    return 1.0 - ((grid.local >= starts) & (grid.local < ends)).any(axis=0)
