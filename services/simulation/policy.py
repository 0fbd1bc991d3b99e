"""How a plan acts on paths that it has not seen."""

from abc import ABC, abstractmethod

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.simulation.account import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes


class Policy(ABC):
    """Contract volumes, and futures positions that depend only on the past."""

    @property
    @abstractmethod
    def volumes(self) -> Volumes: ...

    @property
    @abstractmethod
    def first_positions(self) -> Positions:
        """What is held after today's trades."""

    def holdings(self, market: Market) -> Holdings:
        """Unless a policy knows better, today's positions are kept."""
        return {product: np.array(mw) for product, mw in self.first_positions.items()}

    def check(self, scenarios: ScenarioSet) -> None:  # noqa: B027
        """Refuse paths over another horizon than the plan's."""


class FixedPositions(Policy):
    """Trade today, and hold until delivery."""

    def __init__(self, positions: Positions, volumes: Volumes) -> None:
        self._positions, self._volumes = positions, volumes

    @property
    def volumes(self) -> Volumes:
        return self._volumes

    @property
    def first_positions(self) -> Positions:
        return self._positions


def check_horizon(times: Times | None, steps: int, scenarios: ScenarioSet) -> None:
    def described(times: Times | None, steps: int) -> str:
        start = (
            "" if times is None else f" from {calendar.local_text(times[0], scenarios.timezone)}"
        )
        return f"{steps:,} steps{start}"

    planned, given = described(times, steps), described(scenarios.times, scenarios.steps)
    if planned != given:
        raise InputError(
            f"the run plans {planned}, but the scenarios have {given}: evaluate it on scenarios "
            "of its own horizon"
        )
