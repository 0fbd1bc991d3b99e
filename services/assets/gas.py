"""What it costs to burn gas. Quantities are by higher heating value, as gas is traded."""

from hedgetree.services.assets.base import Amount, Number, Term
from hedgetree.services.domain.settings import Settings


class Gas(Settings):
    """`surcharge` is in EUR/MWh, and `emissions` in tonnes of CO2 per MWh burnt."""

    surcharge: Number = 0.0
    emissions: Amount = 0.182

    def bought(self, burnt: Term) -> dict[str, Term]:
        """What must be bought to burn so much, by its price."""
        return {"gas": burnt} | ({"co2": self.emissions * burnt} if self.emissions else {})
