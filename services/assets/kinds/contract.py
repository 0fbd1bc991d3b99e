"""A supply contract, whose volume is chosen today."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hedgetree.services.assets.base import (
    Amount,
    AssetStep,
    Flows,
    Name,
    Output,
    Term,
    Termed,
    Turn,
)
from hedgetree.services.assets.periods import Price
from hedgetree.services.domain.arrays import Bools
from hedgetree.services.domain.grid import Grid


class Contract(Termed):
    section, title = "contracts", "Contract"
    outputs = {"volume": Output("MW"), "take": Output("MW")}

    name: Name
    profile: Literal["base", "peak"] = "base"
    price: Price
    min_mw: Amount = 0.0
    max_mw: Amount
    flexibility: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw, {self.min_mw:g}, exceeds max_mw: lower it")
        return self

    @property
    def volume_range(self) -> tuple[float, float]:
        return self.min_mw, self.max_mw

    def active(self, grid: Grid) -> Bools | None:
        term = self.in_term(grid)
        if self.profile == "base":
            return term
        return grid.peak if term is None else grid.peak & term

    def write(self, here: AssetStep) -> Flows:
        volume, take = here.volume(), here.decide("take")
        here.require("at_least", take - (1 - self.flexibility) * volume, low=0)
        here.require("at_most", take - (1 + self.flexibility) * volume, high=0)
        return Flows(power=take, cash=-self.varying("price", here) * take)

    def act(self, turn: Turn) -> Mapping[str, Term]:
        """Take the most where spot is dearer, and else the least."""
        is_dearer = turn.seen.data("spot") > self.varying("price", turn.seen)
        return {"take": np.where(is_dearer, 1 + self.flexibility, 1 - self.flexibility)}
