"""A hedging rule: for each product and reset, a position that is affine in a forward price or in
the spread between power and fuel."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import PROFILES, Positions, Product
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import FittedPolicy

FORMAT = 1
_VOLUME = "volume."
FUELS = PROFILES[2:]
Spread = tuple[float, ...]
"""The MWh of gas and the tonnes of CO2 in a MWh of power."""


class RuleRow(NamedTuple):
    """From `time` until the next reset, hold intercept + slope·(F − reference_price) MW.

    F is the product's `signal` at `time`. The position is cut off at `lowest` and `highest`.
    """

    product: Product
    time: np.datetime64
    intercept: float
    slope: float
    reference_price: float
    lowest: float
    highest: float


def signal(market: Market, product: Product, spread: Spread, marks: Ints) -> Floats:
    """What a position follows at some marks: its own price, or with a `spread` its month's power
    price less the fuel for that power. Gas and CO2 follow the spread of base."""
    if not any(spread):
        return market.prices[product][marks]
    power = product if product.component == "spot" else replace(product, profile="base")
    fuels = zip((replace(product, profile=each) for each in FUELS), spread, strict=True)
    costs = (per_mwh * market.prices[f][marks] for f, per_mwh in fuels if f in market.prices)
    return np.asarray(market.prices[power][marks] - sum(costs))


class Rule(FittedPolicy):
    """Row i is for `products[i]` at the step `steps[i]`, by product and then by step.

    `numbers` is (rows, 5), in the order of `RuleRow`. `times` is the horizon.
    """

    def __init__(
        self,
        times: Times,
        products: tuple[Product, ...],
        steps: Ints,
        numbers: Floats,
        volumes: Volumes,
        spread: Spread,
    ) -> None:
        self.times, self.products, self.steps, self.numbers = times, products, steps, numbers
        self.volumes, self.spread = volumes, spread
        self.first_positions = {row.product: row.intercept for row in reversed(self.rows())}

    @classmethod
    def through(cls, market: Market, targets: Holdings, volumes: Volumes) -> Self:
        """The rule that holds these targets, which are the same on every path."""
        exchange, today, products, steps, rows = market.exchange, market.today, [], [], []
        for product, listing in exchange.tradable.items():
            own = np.broadcast_to(np.ravel(targets[product]), listing.open_marks)
            for mark in np.flatnonzero(np.diff(own, prepend=np.nan) != 0).tolist():
                products.append(product)
                steps.append(listing.marks[mark])
                rows.append([own[mark], 0.0, today[product], own[mark], own[mark]])
        numbers, none = np.reshape(rows, (-1, 5)), (0.0,) * len(FUELS)
        times = exchange.grid.times
        return cls(times, tuple(products), np.array(steps, np.int64), numbers, volumes, none)

    def rows(self) -> list[RuleRow]:
        return [
            RuleRow(product, self.times[step], *numbers)
            for product, step, numbers in zip(
                self.products, self.steps, self.numbers.tolist(), strict=True
            )
        ]

    @cached_property
    def rows_of(self) -> Mapping[Product, list[int]]:
        rows = defaultdict[Product, list[int]](list)
        for row, product in enumerate(self.products):
            rows[product].append(row)
        return rows

    def starting(self, positions: Positions) -> Self:
        numbers = self.numbers.copy()
        for row in np.flatnonzero(self.steps == 0):
            numbers[row, [0, 3, 4]] = positions[self.products[row]]
        return type(self)(self.times, self.products, self.steps, numbers, self.volumes, self.spread)

    def at(self, rows: list[int], signals: Floats) -> Floats:
        """The positions that some rows take at these signals, (rows, paths)."""
        intercept, slope, reference, lowest, highest = self.numbers[rows].T[:, :, None]
        return np.asarray(np.clip(intercept + slope * (signals - reference), lowest, highest))

    def latest(self, product: Product, steps: Ints) -> Ints:
        """Which of a product's resets holds at each step."""
        return np.searchsorted(self.steps[self.rows_of[product]], steps, "right") - 1

    def targets(self, market: Market) -> Holdings:
        holdings = {}
        for product, listing in market.exchange.tradable.items():
            rows = self.rows_of[product]
            marks = np.searchsorted(listing.marks, self.steps[rows])
            positions = self.at(rows, signal(market, product, self.spread, marks))
            holdings[product] = positions[self.latest(product, listing.open_steps)]
        return holdings

    def reach(self, exchange: Exchange) -> dict[Product, tuple[Floats, Floats]]:
        ends = {}
        for product, listing in exchange.tradable.items():
            rows = self.numbers[self.rows_of[product]][self.latest(product, listing.open_steps)]
            ends[product] = rows[:, 3:].min(axis=1), rows[:, 4]
        return ends

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        own = {"steps": self.steps, "numbers": self.numbers, "spread": np.array(self.spread, float)}
        return outline_arrays(self.times, self.products, self.volumes) | own

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Rule":
        times, products, volumes = read_outline(arrays)
        numbers = arrays["numbers"].reshape(-1, len(RuleRow._fields) - 2)
        spread = tuple(arrays.get("spread", np.zeros(2)).tolist())
        return cls(times, products, arrays["steps"], numbers, volumes, spread)


def outline_arrays(
    times: Times, products: tuple[Product, ...], volumes: Volumes
) -> dict[str, NDArray[Any]]:
    """What every stored policy has."""
    first, second = times[:2].astype(np.int64)
    months = np.array([product.first for product in products], dtype="datetime64[M]")
    return {
        "format": np.array([FORMAT], dtype=np.int64),
        "horizon": np.array([first, len(times), second - first], dtype=np.int64),
        "months": months.astype(np.int64),
        "profiles": np.array([PROFILES.index(p.profile) for p in products], np.int64),
        **{_VOLUME + name: np.array([volume]) for name, volume in volumes.items()},
    }


def read_outline(arrays: Mapping[str, NDArray[Any]]) -> tuple[Times, tuple[Product, ...], Volumes]:
    if (found := arrays["format"].item()) != FORMAT:
        raise InputError(
            f"the stored hedging rule has format {found}, but this hedgetree reads format "
            f"{FORMAT}: upgrade hedgetree"
        )
    first, count, seconds = [*arrays["horizon"].tolist(), 3600][:3]
    months = arrays["months"].astype("datetime64[M]")
    return (
        (first + seconds * np.arange(count)).astype("datetime64[s]"),
        tuple(
            Product.monthly(str(month), PROFILES[profile])
            for month, profile in zip(months, arrays["profiles"].tolist(), strict=True)
        ),
        {k.removeprefix(_VOLUME): v.item() for k, v in arrays.items() if k.startswith(_VOLUME)},
    )
