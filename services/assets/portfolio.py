"""The utility's assets and its terms of trading, as a portfolio file states them."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Self

from pydantic import create_model, field_validator, model_validator

from hedgetree.services.assets.base import KINDS, Asset, Number
from hedgetree.services.assets.futures import Futures
from hedgetree.services.assets.kinds.boiler import NO_BOILER
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.settings import Settings


class Portfolio(Settings):
    """Make one with `checked`, which adds a section for each kind of asset."""

    timezone: str = DEFAULT_ZONE
    initial_cash: Number = 0.0
    futures: Futures | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any], source: str = "") -> "Portfolio":
        whole = _with_sections(tuple(KINDS.values()))
        return super().checked(given, source) if cls is whole else whole.checked(given, source)

    def __reduce__(self) -> tuple[Any, ...]:
        return Portfolio.checked, (self.model_dump(exclude_defaults=True),)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [asset.own_name for asset in self.assets if asset.own_name]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two assets are named {name!r}: rename one")
        return self

    @property
    def assets(self) -> list[Asset]:
        """In the order of their turns. Where there is heat, a boiler comes last."""
        sections = (value if isinstance(value, tuple) else [value] for _, value in self)
        found = [each for section in sections for each in section if isinstance(each, Asset)]
        if any(a.has_heat for a in found) and not any(a.turn == NO_BOILER.turn for a in found):
            found.append(NO_BOILER)
        return sorted(found, key=lambda asset: asset.turn)

    @property
    def has_heat(self) -> bool:
        """A portfolio that neither makes nor sells heat has no heat demand."""
        return any(asset.has_heat for asset in self.assets)

    @property
    def volume_ranges(self) -> dict[str, tuple[float, float]]:
        """The volumes that are chosen today, such as those of supply contracts, by name."""
        return {str(a.own_name): a.volume_range for a in self.assets if a.volume_range}


@cache
def _with_sections(kinds: tuple[type[Asset], ...]) -> type[Portfolio]:
    def field(kind: Any) -> tuple[Any, Any]:
        forms = {
            "needed": (kind, ...),
            "table": (kind | None, None),
            "list": (tuple[kind, ...], ()),
        }
        return forms[kind.form]

    sections: dict[str, Any] = {k.section: field(k) for k in sorted(kinds, key=lambda k: k.turn)}
    return create_model("Portfolio", __base__=Portfolio, **sections)
