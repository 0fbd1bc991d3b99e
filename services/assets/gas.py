"""What it costs to burn gas. Quantities are by higher heating value, as gas is traded."""

from typing import Annotated

from pydantic import Field

from hedgetree.services.assets.base import Number, Term
from hedgetree.services.domain.settings import Settings


class Gas(Settings):
    """`surcharge` is in EUR/MWh, and `emissions` in tonnes of CO2 per MWh burnt."""

    surcharge: Number = 0.0
    emissions: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.182

    def bought(self, burnt: Term) -> dict[str, Term]:
        """What must be bought to burn so much, by its price."""
        return {"gas": burnt} | ({"co2": self.emissions * burnt} if self.emissions else {})


def too_efficient(key: str, gas: float) -> str | None:
    """An efficiency is easily written in place of its inverse."""
    if not 0 < gas < 1:
        return None
    return f"{key} = {gas:g} makes more energy than it burns: it is MWh of gas, not an efficiency"
