"""The risk handbook: how much of each period's need must be hedged, and by when."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import combinations
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from hedgetree.services.assets.base import Amount
from hedgetree.services.assets.periods import Label, period
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.settings import Settings

LARGEST_RATIO = 5


class Corridor(Settings):
    """From its `start` on, which files call `from`, each month of `delivery` stays between two
    multiples of its need. If it is `averaged`, months that only trade together may share the mean
    of their needs."""

    delivery: Label
    start: date | None = Field(None, alias="from")
    ratio: tuple[Amount, Amount]
    commodity: Literal["power", "gas", "co2"] | None = None
    averaged: bool = False

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if self.ratio[0] > self.ratio[1]:
            raise ValueError(f"ratio is {list(self.ratio)}: write it as [low, high]")
        if self.ratio[1] > LARGEST_RATIO:
            raise ValueError(f"ratio is {list(self.ratio)}: write shares of the need, 0.7 for 70 %")
        if self.start and self.start.isoformat()[:7] > self.period.last:
            raise ValueError(f"{self.delivery} is over by {self.start}: give an earlier from")
        return self

    @model_serializer(mode="wrap")
    def _as_in_files(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {"from" if key == "start" else key: value for key, value in dump(self).items()}

    def __str__(self) -> str:
        about = " ".join(filter(None, (self.delivery, self.commodity)))
        return f"the corridor {list(self.ratio)} for {about}" + (
            f" from {self.start}" if self.start else ""
        )

    @property
    def period(self) -> Product:
        return period(self.delivery)

    @property
    def since(self) -> date:
        return self.start or date.min

    def covers(self, month: Product) -> bool:
        commodity = "power" if month.component == "spot" else month.profile
        return self.commodity in (None, commodity) and self.period.overlaps(month)


def covering(corridors: Sequence[Corridor], month: Product) -> list[Corridor]:
    """In the order in which they take the month over."""
    return sorted((each for each in corridors if each.covers(month)), key=lambda c: c.since)


def refuse_overlaps(corridors: Sequence[Corridor]) -> None:
    for one, other in combinations(corridors, 2):
        is_alike = one.commodity == other.commodity or None in (one.commodity, other.commodity)
        if is_alike and one.start == other.start and one.period.overlaps(other.period):
            month = max(one.period.first, other.period.first)
            raise ValueError(
                f"{one} and {other} both hold {month} from the same date: change the delivery, "
                "the commodity or the date of one"
            )
