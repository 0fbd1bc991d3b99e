"""Numbers that may differ from period to period, and the terms for which things hold."""

from functools import lru_cache
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, GetPydanticSchema, Tag

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product

Varying = float | dict[str, float]
"""One number, or one for each of some years, quarters or months. The shortest period wins."""


def period(label: str) -> Product:
    return Product.labelled(label, "base")


def _checked_label(label: str) -> str:
    period(label)
    return label


def _distinct(numbers: dict[str, float]) -> dict[str, float]:
    for one, other in combinations([period(label) for label in numbers], 2):
        if one.overlaps(other) and len(one.months) == len(other.months):
            raise ValueError(
                f"{one.label} and {other.label} overlap, and neither is shorter: change one"
            )
    return numbers


def _by_period(**bounds: float) -> Any:
    number: Any = Annotated[float, Field(strict=True, **bounds)]  # type: ignore[call-overload]
    table: Any = dict[str, number]
    one = Annotated[number, Tag("(number)")]
    many = Annotated[table, AfterValidator(_distinct), Tag("(periods)")]
    form = Discriminator(lambda given: "(periods)" if isinstance(given, dict) else "(number)")
    return GetPydanticSchema(lambda _, schema_of: schema_of(Annotated[one | many, form]))


Price = Annotated[Varying, _by_period()]
Rate = Annotated[Varying, _by_period(ge=0)]
Share = Annotated[Varying, _by_period(ge=0, le=1)]
Label = Annotated[
    str,
    BeforeValidator(lambda given: str(given) if type(given) is int else given),
    AfterValidator(_checked_label),
]
"""Such as `2027`, `2027-Q2` or `2027..2028`."""


def highest(number: Varying) -> float:
    return max(number.values(), default=0.0) if isinstance(number, dict) else number


def within(label: str, grid: Grid) -> Bools:
    return period(label).weights(grid) > 0


@lru_cache(64)
def by_step(numbers: tuple[tuple[str, float], ...], grid: Grid, term: str | None) -> Floats:
    """0 outside the `term`, and NaN where no period has a step."""
    values = np.full(len(grid), np.nan)
    for label, number in sorted(numbers, key=lambda each: -len(period(each[0]).months)):
        values[within(label, grid)] = number
    return values if term is None else np.where(within(term, grid), values, 0.0)
