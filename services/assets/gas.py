"""What it costs to burn gas. Quantities are by higher heating value, as gas is traded."""

from hedgetree.services.assets.base import Asset, AssetStep, Priced, Seen, Term
from hedgetree.services.assets.periods import Price, Share, highest
from hedgetree.services.assets.unit import Unit


class Gas(Priced):
    """`surcharge` is in EUR/MWh, and `emissions` in tonnes of CO2 per MWh burnt."""

    surcharge: Price = 0.0
    emissions: Share = 0.182

    @property
    def place(self) -> str:
        return "gas"

    def paid_by(self, unit: Asset, where: AssetStep | Seen) -> tuple[Term, Term]:
        """A unit's surcharge and emissions."""
        surcharge, emissions = (self._stating(key, unit).varying(key, where) for key in _OWN)
        return surcharge, emissions

    def most_emissions(self, unit: Asset) -> float:
        return highest(getattr(self._stating("emissions", unit), "emissions"))  # noqa: B009

    def _stating(self, key: str, unit: Asset) -> Priced:
        return unit if unit.burns and getattr(unit, key) is not None else self


_OWN = ("surcharge", "emissions")


class Burner(Unit):
    """A unit that may burn gas. Its own `surcharge` and `emissions` replace those of `[gas]`."""

    burns = True

    surcharge: Price | None = None
    emissions: Share | None = None

    @property
    def own_terms(self) -> list[str]:
        return [key for key in _OWN if getattr(self, key) is not None]


def too_efficient(key: str, gas: float) -> str | None:
    """An efficiency is easily written in place of its inverse."""
    if not 0 < gas < 1:
        return None
    return f"{key} = {gas:g} makes more energy than it burns: it is MWh of gas, not an efficiency"
