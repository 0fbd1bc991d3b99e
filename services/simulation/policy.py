"""How a plan acts on paths that it has not seen."""

import numpy as np

from hedgetree.services.domain.arrays import Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Positions
from hedgetree.services.simulation.account import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes


class Policy:
    """Contract volumes, and futures positions that depend only on the past.

    `first_positions` are held after today's trades, and `times` is the horizon of the plan.
    """

    volumes: Volumes
    first_positions: Positions
    times: Times | None = None

    def holdings(self, market: Market) -> Holdings:
        """Unless a policy knows better, today's positions are kept."""
        return {product: np.array(mw) for product, mw in self.first_positions.items()}

    def check(self, grid: Grid) -> None:
        """Refuse paths over another horizon than the plan's."""
        if self.times is not None and not np.array_equal(self.times, grid.times):
            raise InputError(
                f"the run plans {Grid.of(self.times, grid.zone)}, but the scenarios have {grid}: "
                "evaluate it on scenarios of its own horizon"
            )


class FixedPositions(Policy):
    """Trade today, and hold until delivery."""

    def __init__(self, positions: Positions, volumes: Volumes) -> None:
        self.first_positions, self.volumes = positions, volumes
