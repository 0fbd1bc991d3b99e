"""What an asset is: parameters, equations that are written once, and a small controller.

`write` sees only an `AssetStep`. On a tree its decisions are Pyomo variables, and on paths they are
the arrays that `act` chose, so the same lines give the optimiser's cash and the simulator's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from pydantic import Field

from hedgetree.services.assets.periods import Label, by_step, within
from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.settings import Settings
from hedgetree.services.domain.solution import decision_name

Number = Annotated[float, Field(strict=True)]
Amount = Annotated[float, Field(strict=True, ge=0)]
Name = Annotated[str, Field(min_length=1)]
Term = Any
"""A number, an array, or a linear Pyomo expression."""


class Flows(NamedTuple):
    """What an asset gives, per hour; what it takes is negative. Power, heat and gas are in MW.

    `cash` leaves out what they are worth on their markets. `indexed` is paid in money, at the
    price of the component that names it.
    """

    power: Term = 0.0
    heat: Term = 0.0
    gas: Term = 0.0
    cash: Term = 0.0
    indexed: Mapping[str, Term] = {}


class Need(NamedTuple):
    """A component that the scenarios must have: what it is, how to sample it, and its range."""

    what: str
    remedy: str
    low: float = -np.inf
    high: float = np.inf


class Reservoir(NamedTuple):
    """A store's limits: MWh, MW at each step, and the share of its level that a step keeps."""

    capacity: float
    rate: Floats
    efficiency: float
    kept: float
    hours: float

    def step(self, level: Term, surplus: Term, step: int) -> Term:
        """The level after taking all it can of a `surplus` in MW, or giving what is lacking."""
        taken = np.minimum(surplus, self.rate[step])
        added = self.hours * np.minimum(taken, self.efficiency * taken)
        return np.minimum(self.kept * level + added, self.capacity)

    def floor(self) -> Floats:
        """The least level after each step from which it can still end half full."""
        floor = np.zeros(len(self.rate))
        level, step = self.capacity / 2, len(floor) - 1
        while level > 0 and step >= 0:
            floor[step] = level
            level = (
                min(level, 2 * self.capacity) - self.hours * self.efficiency * self.rate[step]
            ) / self.kept
            step -= 1
        return floor


class Output(NamedTuple):
    """A decision's unit, and the column of `run_nodes` that it adds to, if any."""

    unit: str
    total: str | None = None


class Offer(NamedTuple):
    """So many MW of heat, at this cost per MWh."""

    capacity: Term
    cost: Term


class AssetStep(ABC):
    """One step of one asset. `heat_left` is the demand that the assets before it leave."""

    grid: Grid
    heat_left: Term

    @abstractmethod
    def data(self, source: str | Term) -> Term:
        """A component of the scenarios, a number for each step of the grid, or one for all."""

    @abstractmethod
    def decide(self, name: str, low: Term = None, high: Term = None) -> Term: ...

    def output(self, name: str, amount: Term) -> Term:
        """Name an amount that follows from the rest, so that it is stored."""
        return amount

    @abstractmethod
    def volume(self) -> Term:
        """The MW that are chosen today, within the asset's `volume_range`."""

    @abstractmethod
    def previous(self, name: str, initial: float | None = None) -> Term:
        """A decision one step earlier. Without `initial`, a rule that uses it skips the root."""

    @abstractmethod
    def require(self, name: str, amount: Term, low: Term = None, high: Term = None) -> None: ...

    @abstractmethod
    def rest_of_heat(self, name: str, most: Term) -> Term:
        """Close the heat balance. It needs no variable of its own."""


class Seen(Protocol):
    """What is known on some whole days, `steps` of the grid. Arrays are (paths, steps)."""

    grid: Grid
    steps: slice

    def data(self, source: str | Term) -> Term: ...

    def fuel(self, unit: "Asset") -> Term:
        """What it costs this unit to burn a MWh of gas."""

    def so_far(self, component: str) -> Floats:
        """A component from the root to the end of these days."""


@dataclass(frozen=True, eq=False)
class Turn:
    """An asset's turn to act. `heat` is the demand that is left, and `rivals` are the offers of
    those that act later; `rivals_at` gives them for other spot prices. `before` has its decisions
    at the step before these, (paths,)."""

    seen: Seen
    heat: Term
    rivals: Sequence[Offer]
    before: Mapping[str, Floats]
    rivals_at: Callable[[Floats], Sequence[Offer]]

    def share(self, offers: Iterable[Offer]) -> Floats:
        """The heat that these offers, cheapest first, win against the rivals'."""
        won: Term = 0.0
        for capacity, cost in offers:
            cheaper = (rival.capacity * (rival.cost < cost) for rival in self.rivals)
            left = np.maximum(self.heat - total([*cheaper, won]), 0.0)
            won = total([won, np.minimum(left, capacity)])
        return np.asarray(won)


def is_none(term: Term) -> bool:
    """Whether it is the plain number 0, which saves work on arrays."""
    return isinstance(term, int | float) and term == 0


def total(terms: Iterable[Term]) -> Term:
    """Their sum, with no pass over an array to add 0."""
    some = [term for term in terms if not is_none(term)]
    return sum(some[1:], some[0]) if some else 0.0


class Priced(Settings):
    """A section with numbers that may vary by period. With a `delivery`, only then."""

    @property
    def place(self) -> str:
        """How messages name the section."""
        raise NotImplementedError

    def varying(self, key: str, where: AssetStep | Seen) -> Term:
        """The number under `key`, as a term."""
        number = getattr(self, key)
        return where.data(self._by_step(key, where.grid)) if isinstance(number, dict) else number

    def check_periods(self, grid: Grid) -> None:
        for key in (key for key, number in self if isinstance(number, dict)):
            self._by_step(key, grid)

    def _by_step(self, key: str, grid: Grid) -> Floats:
        values = by_step(tuple(getattr(self, key).items()), grid, vars(self).get("delivery"))
        if (missing := np.isnan(values)).any():
            month, what = grid.months[missing][0], "price" if key.endswith("price") else "value"
            raise InputError(
                f"{self.place}.{key} has no {what} for {month}: add {month} or {str(month)[:4]} to "
                "its periods, or plan only the priced months with --delivery"
            )
        return values


KINDS: dict[str, type["Asset"]] = {}
"""Every kind of asset, by its section in a portfolio file."""


class Asset(Priced):
    """A subclass that sets `section` is a kind of asset: portfolio files can then name it.

    Assets are written, and act, in the order of `turn`. One with a `volume_range` scales with
    that volume, and neither makes nor uses heat.
    """

    section: ClassVar[str] = "book"
    title: ClassVar[str]
    form: ClassVar[Literal["needed", "table", "list", "table or list"]] = "list"
    turn: ClassVar[int] = 10
    burns: ClassVar[bool] = False
    outputs: ClassVar[Mapping[str, Output]] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "section" in vars(cls):
            KINDS[cls.section] = cls

    @property
    def own_name(self) -> str | None:
        return vars(self).get("name")

    @property
    def caption(self) -> str:
        return f"{self.title} {self.own_name or ''}".strip()

    @property
    def place(self) -> str:
        return f"{self.section}[{self.own_name!r}]" if self.own_name else self.section

    def decision(self, output: str) -> str:
        """The name under which an output is stored: `chp_power`, or `take[NAME]`."""
        name = self.own_name
        return decision_name(output, name) if name else f"{self.section}_{output}"

    @property
    def doubt(self) -> str | None:
        """What is allowed in its parameters, but probably a mistake."""
        return None

    @property
    def volume_range(self) -> tuple[float, float] | None:
        return None

    @property
    def has_heat(self) -> bool:
        """Whether it makes or sells heat."""
        return False

    @property
    def most_gas(self) -> float:
        """The most MW of gas that it can burn."""
        return 0.0

    @property
    def most_heat(self) -> float:
        """The most MW of heat that it can make."""
        return 0.0

    @property
    def uses_gas(self) -> bool:
        return self.most_gas > 0

    @property
    def passes_on(self) -> float:
        """The most tonnes of CO2 whose price it passes on with a MWh of heat."""
        return 0.0

    @property
    def swing(self) -> tuple[float, float]:
        """The MW of power that it makes only where the spread pays, and the MW of gas for them."""
        return 0.0, 0.0

    @property
    def needs(self) -> Mapping[str, Need]:
        """The components that only it needs."""
        return {}

    def reservoir(self, grid: Grid) -> Reservoir | None:
        return None

    def active(self, grid: Grid) -> Bools | None:
        """The steps at which it has decisions, if not all."""
        return None

    @abstractmethod
    def write(self, here: AssetStep) -> Flows:
        """Its decisions, rules and flows."""

    def act(self, turn: Turn) -> Mapping[str, Term]:
        """Its decisions on paths, for a volume of 1 MW. None may look beyond its own day."""
        return {}

    def offers(self, seen: Seen) -> list[Offer]:
        """The heat that it can make, cheapest first."""
        return []

    def heat_capacity(self, grid: Grid) -> Term:
        """The most heat that it can give at each step."""
        return 0.0

    def heat_remedy(self) -> str | None:
        """What to change for more heat."""
        return None

    def heat_rate(self, seen: Seen) -> Term:
        """What a MWh of heat costs or earns it. Missing heat is bought in at the dearest."""
        return 0.0


class Termed(Asset):
    """An asset that delivers only in the months of `delivery`, if those are given."""

    delivery: Label | None = None

    def in_term(self, grid: Grid) -> Bools | None:
        return None if self.delivery is None else within(self.delivery, grid)
