"""Move the model's prices so that their expectations are the market's quotes."""

from dataclasses import dataclass, field

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import PROFILES, Delivery, Product, Quotes, deliveries

FACTOR_RANGE = (0.25, 4.0)


@dataclass(frozen=True, eq=False)
class QuoteShift:
    """A step's price is `factor` times the unshifted one, plus `offset`.

    The factor carries a month's level, so that swings grow with it; the offset settles the rest.
    Quote i is `prices[i]`, for the month and profile numbered in `products[i]`.
    """

    factor: Floats = field(default_factory=lambda: np.ones(1))
    offset: Floats = field(default_factory=lambda: np.zeros(1))
    products: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    prices: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def to(cls, quotes: Quotes, expected: Floats, times: Times, zone: str) -> "QuoteShift":
        quoted = _quoted_deliveries(quotes, times, zone)
        months = calendar.to_local(times, zone).astype("datetime64[M]").astype(np.int64)
        # The month before the start stands for today's level, which history has given.
        factors = {int(months[0]) - 1: 1.0}
        for delivery in reversed(quoted):
            ratio = quotes[delivery.product] / max(float(delivery.mean(expected)), 1e-9)
            factors[int(months[delivery.steps[0]])] = float(np.clip(ratio, *FACTOR_RANGE))
        known = sorted(factors)
        if unquoted := sorted(set(months.tolist()) - set(known)):
            listed = ", ".join(str(np.datetime64(month, "M")) for month in unquoted)
            progress.notice(
                f"no quote for {listed}: these months move with their quoted neighbours"
            )
        factor = np.interp(months, known, [factors[month] for month in known])
        return cls(
            factor,
            offsets(quotes, expected * factor, quoted),
            np.array([(months[d.steps[0]], PROFILES.index(d.product.profile)) for d in quoted]),
            np.array([quotes[delivery.product] for delivery in quoted], dtype=np.float64),
        )

    @property
    def quotes(self) -> Quotes:
        return {
            Product.monthly(str(np.datetime64(month, "M")), PROFILES[profile]): price
            for (month, profile), price in zip(
                self.products.tolist(), self.prices.tolist(), strict=True
            )
        }

    def over(self, steps: int) -> tuple[Floats, Floats]:
        """The factor and the offset of the first `steps` steps; the last factor carries on."""
        beyond = (0, max(steps - len(self.factor), 0))
        return np.pad(self.factor, beyond, "edge")[:steps], np.pad(self.offset, beyond)[:steps]


def offsets(quotes: Quotes, prices: Floats, products: list[Delivery]) -> Floats:
    """What to add to each step of `prices` so that each quoted product's mean is its quote."""
    offset = np.zeros(len(prices))
    is_free = np.ones(len(prices), dtype=bool)
    # Peak comes first; a month's base quote then moves only the hours that are still free.
    for delivery in reversed(products):
        if delivery.product in quotes:
            free = delivery.steps[is_free[delivery.steps]]
            lacking = quotes[delivery.product] - delivery.mean(prices + offset)
            offset[free] += lacking * len(delivery.steps) / len(free)
            is_free[free] = False
    return offset


def _quoted_deliveries(quotes: Quotes, times: Times, zone: str) -> list[Delivery]:
    quoted = [
        delivery for delivery in deliveries(Grid.of(times, zone)) if delivery.product in quotes
    ]
    if not quoted:
        raise InputError(
            "no quote is for a month that ends within the horizon, "
            f"{calendar.local_text(times[0], zone)} to {calendar.local_text(times[-1], zone)}: "
            "import quotes for those months, or sample without quotes"
        )
    if unused := sorted(set(quotes) - {delivery.product for delivery in quoted}):
        listed = ", ".join(map(str, unused))
        progress.notice(f"quotes for months not wholly in the horizon are left out: {listed}")
    if begun := [str(delivery.product) for delivery in quoted if not delivery.tradable]:
        progress.notice(
            f"delivery has begun for {', '.join(begun)}: a quote is taken as the price of the "
            "remaining hours"
        )
    return quoted
