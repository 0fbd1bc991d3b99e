"""Forwards in the book. They are paid at delivery, and need no margin."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from hedgetree.services.assets.base import Asset, AssetStep, Flows, Need
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Forward
from hedgetree.services.domain.products import Product


class Forwards(Asset):
    """No portfolio file names them: a run from the book adds them."""

    title = "Forwards"

    held: Mapping[Product, Forward]

    @property
    def needs(self) -> Mapping[str, Need]:
        fuels = {product.component for product in self.held} - {"spot"}
        return {name: Need(f"the {name} price", f"--{name} REF") for name in sorted(fuels)}

    def check_periods(self, grid: Grid) -> None:
        """Its months need not cover the horizon."""

    def write(self, here: AssetStep) -> Flows:
        cost, rates = _by_step(tuple(self.held.items()), here.grid)
        return Flows(cash=-here.data(cost), indexed={n: here.data(mw) for n, mw in rates.items()})


@lru_cache(8)
def _by_step(
    held: tuple[tuple[Product, Forward], ...], grid: Grid
) -> tuple[Floats, dict[str, Floats]]:
    """What an hour costs, and the MW on each price."""
    cost, rates = np.zeros(len(grid)), {p.component: np.zeros(len(grid)) for p, _ in held}
    for product, forward in held:
        delivers = product.weights(grid) > 0
        rates[product.component] += forward.mw * delivers
        cost += forward.cost * delivers
    return cost, rates
