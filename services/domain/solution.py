"""What solving gives. Money is in EUR, and nodes are positions in the tree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Order, Product, Trade
from hedgetree.services.domain.words import figure

FEASIBILITY = 1e-5
"""The largest violation of a constraint that still counts as meeting it."""


def decision_name(output: str, asset: str) -> str:
    """How a named asset's decisions are stored."""
    return f"{output}[{asset}]"


def volumes_in(at_root: Mapping[str, float]) -> dict[str, float]:
    """The volumes that are chosen today, by asset, among a portfolio's decisions at the root."""
    start, end = decision_name("volume", "\0").split("\0")
    return {n[len(start) : -len(end)]: mw for n, mw in at_root.items() if n.startswith(start)}


class NodeValues(NamedTuple):
    """A number for each of some nodes, in ascending order of node."""

    nodes: Ints
    values: Floats


class Reading(NamedTuple):
    """What an own model reports by node, beside its decisions.

    The `kind` is `expression`, `dual`, `marginal_value`, or `risk` for what a functional carries
    on a lattice. Without a name, it is the node's `cash_weight` in the objective, over its
    probability, or its `state`.
    """

    kind: str
    name: str = ""

    @property
    def heading(self) -> str:
        if self.kind in ("expression", "risk"):
            return self.name
        return f"{self.kind}[{self.name}]" if self.name else self.kind


class FuturesPath(NamedTuple):
    """One product at each of its marks, in ascending order of node.

    `position` is held after the mark and `trade` is its change; both are 0 at the last mark,
    where the position ends without a trade.
    """

    nodes: Ints
    position: Floats
    trade: Floats
    price: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """What every kind of run gives. The figures are recomputed from the decisions, in sample.

    `trades` has every product at the root, traded or not. `gap` is the proven relative distance
    from the optimum, if one is claimed, and `method` says in a word how it was solved.
    `lowest_cash` is the mean of the worst α of each path's lowest wealth, where that is known.
    From a book, a fitted policy's orders `gain` so much in the objective over keeping it, if both
    are held to delivery.
    `facts` are further figures. A search with no gap to show says why it is `unfinished`, in a word
    and in a sentence.
    """

    objective: float
    expected_wealth: float
    risk: float
    _: KW_ONLY
    trades: Sequence[Trade] = ()
    orders: tuple[Order, ...] = ()
    cautions: tuple[str, ...] = ()
    lowest_cash: float | None = None
    gain: float | None = None
    gap: float | None = 0.0
    method: str = "whole"
    build_seconds: float = 0.0
    solve_seconds: float = 0.0
    facts: Mapping[str, Any] = field(default_factory=dict)
    unfinished: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """A portfolio's `decisions` are its assets' outputs, their totals and `spot_purchase`; an own
    model's are its variables. `risk_weights` are Theorem 5's λ. With lots, `unrounded` is the
    objective of the relaxation that was rounded to them.
    """

    cash: Floats
    wealth: Floats
    decisions: Mapping[str, NodeValues]
    futures: Mapping[Product, FuturesPath] = field(default_factory=dict)
    risk_weights: NodeValues | None = None
    heat_marginal_cost: Floats | None = None
    unrounded: float | None = None
    readings: Mapping[Reading, NodeValues] = field(default_factory=dict)


class Departure(NamedTuple):
    """Something that a run states, and what is found in its place."""

    name: str
    stated: Any
    found: Any

    def exceeds(self, tolerance: float) -> bool:
        if isinstance(self.stated, float) and isinstance(self.found, float):
            return not math.isclose(self.stated, self.found, rel_tol=1e-6, abs_tol=tolerance)
        return bool(self.stated != self.found)

    def told(self, how: str = "the decisions give") -> str:
        stated, found = ("none" if v is None else figure(v) for v in (self.stated, self.found))
        return f"{self.name} is {stated}, but {how} {found}"


R = TypeVar("R", bound=Result)


@dataclass(frozen=True, eq=False)
class Verified(Generic[R]):
    """A `result` that is worked out anew from stored decisions. They break `worst` the most, by
    `violation`, and `departures` are stored beside them but do not follow from them."""

    result: R
    violation: float
    worst: str
    departures: Sequence[Departure] = ()

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY
