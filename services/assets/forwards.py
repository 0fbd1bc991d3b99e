"""Forwards in the book. They are paid at delivery, and need no margin."""

from collections.abc import Mapping

import numpy as np

from hedgetree.services.assets.base import Asset, Flows, Need, Site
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

    def write(self, site: Site) -> Flows:
        grid = site.grid
        rates, cost = {product.component: np.zeros(len(grid)) for product in self.held}, np.zeros(len(grid))
        for product, forward in self.held.items():
            delivers = product.weights(grid) > 0
            rates[product.component] += forward.mw * delivers
            cost += forward.cost * delivers
        return Flows(cash=-site.data(cost), indexed={n: site.data(mw) for n, mw in rates.items()})
