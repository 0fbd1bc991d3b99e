"""The utility's assets and its terms of trading, as a portfolio file states them."""

from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Annotated, Any, Self

from pydantic import Discriminator, PrivateAttr, Tag, create_model, field_validator, model_validator

from hedgetree.services.assets.base import KINDS, Asset, Number
from hedgetree.services.assets.forwards import Forwards
from hedgetree.services.assets.futures import Futures, Terms
from hedgetree.services.assets.gas import Burner, Gas
from hedgetree.services.assets.kinds.boiler import NO_BOILER
from hedgetree.services.assets.periods import highest
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.products import POWER, Profile
from hedgetree.services.domain.settings import Settings


class Portfolio(Settings):
    """Make one with `checked`, which adds a section for each kind of asset."""

    timezone: str = DEFAULT_ZONE
    initial_cash: Number = 0.0
    cash_date: date | None = None
    gas: Gas | None = None
    futures: Futures | None = None
    _mandate: Mandate = PrivateAttr(Mandate())

    @classmethod
    def checked(cls, given: Mapping[str, Any], source: str = "") -> "Portfolio":
        whole = _with_sections(tuple(KINDS.values()))
        return super().checked(given, source) if cls is whole else whole.checked(given, source)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.model_dump(exclude_defaults=True), self._mandate)

    def under(self, mandate: Mandate) -> "Portfolio":
        """The portfolio as one run plans it, which starts with its cash less what it owes."""
        cash = self.initial_cash + self._mandate.owed - mandate.owed
        copy = self.model_copy(update={"initial_cash": cash})
        copy._mandate = mandate
        return copy

    def signing(self, volumes: Mapping[str, float]) -> "Portfolio":
        """With the volumes of these contracts fixed."""
        stated = self.model_dump(exclude_defaults=True)
        for each in stated.get("contracts", ()):
            if each["name"] in volumes:
                each["min_mw"] = each["max_mw"] = volumes[each["name"]]
        return _rebuilt(stated, self._mandate)

    @property
    def mandate(self) -> Mandate:
        return self._mandate

    @property
    def emitted(self) -> float | None:
        return self.futures.co2.emitted_t if self.futures and self.futures.co2 else None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names, sections = zip(*((a.own_name, a.section) for a in self.assets), strict=True)
        for name, section in zip(names, sections, strict=True):
            if name is None and sections.count(section) > 1:
                raise ValueError(f"there are several [[{section}]]: give each a name")
            if name is not None and names.count(name) > 1:
                raise ValueError(f"two assets are named {name!r}: rename one")
        return self

    @model_validator(mode="after")
    def _gas_has_a_price(self) -> Self:
        futures = self.futures
        users = [asset.caption for asset in self.assets if asset.uses_gas]
        if self.gas and not users and any(a.burns and a is not NO_BOILER for a in self.assets):
            raise ValueError(
                "nothing burns the gas of [gas]: give gas_per_power and gas_per_heat of the plant, "
                "or remove [gas] for a fixed fuel cost"
            )
        users += [f"[futures.{fuel}]" for fuel in ("gas", "co2") if getattr(futures, fuel, None)]
        if users and self.gas is None:
            raise ValueError(f"{users[0]} rests on the gas price: add a [gas] section")
        for unit in (a for a in self.assets if isinstance(a, Burner) and not a.uses_gas):
            for key in unit.own_terms:
                raise ValueError(
                    f"{unit.place}.{key} is per MWh of gas, but it burns none: give its "
                    "gas_per_power or gas_per_heat, or remove that key"
                )
        if futures and futures.co2 and not self.has_co2:
            raise ValueError("[futures.co2] hedges nothing while gas.emissions is 0: remove one")
        return self

    @property
    def assets(self) -> list[Asset]:
        """In the order of their turns. Where there is heat, a boiler comes last."""
        sections = (value if isinstance(value, tuple) else [value] for _, value in self)
        found = [each for section in sections for each in section if isinstance(each, Asset)]
        if any(a.has_heat for a in found) and not any(a.turn == NO_BOILER.turn for a in found):
            found.append(NO_BOILER)
        if self._mandate.forwards:
            found.append(Forwards.model_construct(held=self._mandate.forwards))
        return sorted(found, key=lambda asset: asset.turn)

    @property
    def has_heat(self) -> bool:
        """A portfolio that neither makes nor sells heat has no heat demand."""
        return any(asset.has_heat for asset in self.assets)

    @property
    def has_co2(self) -> bool:
        """Whether the CO2 price counts: for what is burnt, or in what customers pay."""
        if self.gas is None:
            return False
        rates = [self.gas.most_emissions(a) for a in self.assets if a.most_gas]
        return any(rates or [highest(self.gas.emissions)]) or any(a.passes_on for a in self.assets)

    @property
    def has_fixed_fuel(self) -> bool:
        """Whether some plant burns a fuel whose price is taken to be certain."""
        return any(a.burns and not a.uses_gas and a is not NO_BOILER for a in self.assets)

    @property
    def volume_ranges(self) -> dict[str, tuple[float, float]]:
        """The volumes that are chosen today, such as those of supply contracts, by name."""
        return {str(a.own_name): a.volume_range for a in self.assets if a.volume_range}

    @property
    def trading_terms(self) -> dict[Profile, tuple[Terms | None, float]]:
        """The terms and the limit of each profile. A fuel without futures has no terms."""
        if (futures := self.futures) is None:
            return {}
        terms: dict[Profile, tuple[Terms | None, float]] = dict.fromkeys(
            POWER, (futures, futures.limit_mw)
        )
        if self.gas:
            terms["gas"] = futures.gas, futures.gas.limit_mw if futures.gas else 0.0
        if self.gas and self.has_co2:
            emitted = sum(self.gas.most_emissions(a) * a.most_gas for a in self.assets)
            passed = sum(a.passes_on for a in self.assets) * sum(a.most_heat for a in self.assets)
            terms["co2"] = futures.co2, max(emitted, passed)
        return terms

    @property
    def spread(self) -> tuple[float, float]:
        """The MWh of gas and the tonnes of CO2 in a MWh of the power that follows prices."""
        power, gas = map(sum, zip(*(asset.swing for asset in self.assets), strict=True))
        if not (self.gas and power):
            return 0.0, 0.0
        return gas / power, sum(
            a.swing[1] * self.gas.most_emissions(a) for a in self.assets
        ) / power


def _rebuilt(stated: Mapping[str, Any], mandate: Mandate) -> Portfolio:
    portfolio = Portfolio.checked(stated)
    portfolio._mandate = mandate
    return portfolio


def _form(given: Any) -> str:
    return "(list)" if isinstance(given, list | tuple) else "(table)"


@cache
def _with_sections(kinds: tuple[type[Asset], ...]) -> type[Portfolio]:
    def field(kind: Any) -> tuple[Any, Any]:
        one, many = (
            Annotated[kind | None, Tag("(table)")],
            Annotated[tuple[kind, ...], Tag("(list)")],
        )
        return {
            "needed": (kind, ...),
            "table": (kind | None, None),
            "list": (tuple[kind, ...], ()),
            "table or list": (Annotated[one | many, Discriminator(_form)], None),
        }[kind.form]

    sections: dict[str, Any] = {k.section: field(k) for k in sorted(kinds, key=lambda k: k.turn)}
    return create_model("Portfolio", __base__=Portfolio, **sections)
