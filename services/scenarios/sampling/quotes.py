"""Move the model's prices so that their expectations are the market's quotes."""

from dataclasses import dataclass, field

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import PROFILES, Delivery, Product, Quotes, deliveries
from hedgetree.services.scenarios.sampling.history import FUELS, UNITS

FACTOR_RANGE = (0.25, 4.0)


@dataclass(frozen=True, eq=False)
class QuoteShift:
    """A step's price is `factor` times the unshifted one, plus `offset`.

    The factor carries a month's level, so that swings grow with it; the offset settles the rest.
    A fuel has no offset, and one factor for each whole day.
    Quote i is `prices[i]`, for the month and profile numbered in `products[i]`.
    A demand that was moved to own volumes has the `means` that each step is then to have.
    """

    factor: Floats = field(default_factory=lambda: np.ones(1))
    offset: Floats = field(default_factory=lambda: np.zeros(1))
    products: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    means: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def to(
        cls, quotes: Quotes, quoted: list[Delivery], expected: Floats, grid: Grid
    ) -> "QuoteShift":
        """`quoted` are the products of one component, which is `expected` without a shift."""
        months, name = grid.months.astype(np.int64), quoted[0].product.component
        # The month before the start stands for today's level, which history has given.
        factors = {int(months[0]) - 1: 1.0}
        for delivery in reversed(quoted):
            factors[int(months[delivery.steps[0]])] = _factor(delivery, quotes, expected)
        known = sorted(factors)
        tradable = months[(grid.months > grid.outside[0]) & (grid.months < grid.outside[1])]
        if unquoted := sorted(set(tradable.tolist()) - set(known)):
            listed = ", ".join(str(np.datetime64(month, "M")) for month in unquoted)
            progress.notice(
                f"no {f'{name} ' * (name in FUELS)}quote for {listed}: these months move with "
                "their quoted neighbours"
            )
        factor = np.interp(months, known, [factors[month] for month in known])
        return cls(
            factor,
            offsets({} if name in FUELS else quotes, expected * factor, quoted),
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


def quoted_deliveries(
    quotes: Quotes, grid: Grid, components: tuple[str, ...]
) -> dict[str, list[Delivery]]:
    """The quoted products that a horizon holds, by component, with the fuels first."""
    lacking = sorted({product.component for product in quotes} - set(components))
    if lacking:
        options = " and ".join(f"--{name}" for name in lacking)
        message = f"the scenarios have no {' and no '.join(lacking)}"
        quotes = {p: price for p, price in quotes.items() if p.component in components}
        if not quotes:
            raise InputError(f"{message}, and nothing else is quoted: sample with {options}")
        progress.notice(f"{message}, so those quotes are left out: sample with {options}")
    quoted = [delivery for delivery in deliveries(grid, PROFILES) if delivery.product in quotes]
    if not quoted:
        first, last = (calendar.local_text(time, grid.zone) for time in grid.times[[0, -1]])
        raise InputError(
            f"no quote is for a month that ends within the horizon, {first} to {last}: "
            "import quotes for those months, or sample without quotes"
        )
    if unused := sorted(set(quotes) - {delivery.product for delivery in quoted}):
        listed = ", ".join(map(str, unused))
        progress.notice(f"quotes for months not wholly in the horizon are left out: {listed}")
    found = {n: [d for d in quoted if d.product.component == n] for n in (*FUELS, "spot")}
    if unquoted := [name for name, own in found.items() if name in components and not own]:
        progress.notice(
            f"no quote for {' or '.join(unquoted)}: today's forward prices there are the model's "
            "own guess"
        )
    return {name: own for name, own in found.items() if own}


def _factor(delivery: Delivery, quotes: Quotes, expected: Floats) -> float:
    """A fuel's quote is met by the factor alone, which keeps its prices positive."""
    product, own = delivery.product, max(float(delivery.mean(expected)), 1e-9)
    ratio = quotes[product] / own
    held = float(np.clip(ratio, *FACTOR_RANGE))
    if product.component not in FUELS:
        return held
    if ratio <= 0:
        raise InputError(
            f"the quote for {product} is {quotes[product]:g}, but fuel prices must be positive: "
            "correct it, or leave it out"
        )
    if held != ratio:
        progress.notice(
            f"the quote for {product} is {quotes[product]:g}, where history suggests {own:.2f} "
            f"{UNITS[product.component]}: check the units of both"
        )
    return ratio
