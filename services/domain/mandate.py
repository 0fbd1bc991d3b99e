"""What one run plans for, beyond what its portfolio file says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product

EDITION = 2
"""In edition 1 every product trades until it begins, and a rule orders the lots that are nearest
to its positions, whatever they gain. A stored run keeps the edition that made it."""


class Forward(NamedTuple):
    """The forwards of one month: their MW, and what an hour of them costs, Σ MW × deal price."""

    mw: float
    cost: float


@dataclass(frozen=True)
class Mandate:
    """Only the business in the months of `delivery`, first and last, counts. With `proxy`, a rule
    may hedge risk that no product covers with other months' products.

    `from_book`, the run has `owed` EUR to pay at once, for trades that are approved but not booked,
    and holds `tonnes` of each allowance contract, those for past emissions included.
    """

    delivery: tuple[str, str] | None = None
    proxy: bool = False
    forwards: Mapping[Product, Forward] = field(default_factory=dict)
    owed: float = 0.0
    tonnes: Mapping[Product, float] = field(default_factory=dict)
    from_book: bool = False
    edition: int = EDITION

    def fixed(self, month: Product) -> float:
        """The MW of the book's forwards."""
        return self.forwards[month].mw if month in self.forwards else 0.0

    def steps(self, grid: Grid) -> slice:
        """The steps whose business counts. Of a delivery that has begun, they are the rest."""
        if self.delivery is None:
            return slice(0, len(grid))
        first, last = np.array(self.delivery, "datetime64[M]")
        if not grid.months[0] <= last < grid.outside[1]:
            raise InputError(
                f"--delivery is {Product('base', *self.delivery).label}, but the horizon has only "
                f"{grid}: sample from today to {last + 1}-01, or choose months within the horizon"
            )
        return slice(*np.searchsorted(grid.months, [first, last + 1]).tolist())
