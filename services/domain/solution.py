"""The optimum of a model on a tree. Money is in EUR, and nodes are positions in the tree."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Order, Product, Trade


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
class Solution:
    """`cash`, `wealth`, `expected_wealth` and `risk` are recomputed from the decisions.

    A portfolio's `decisions` are its assets' outputs, their totals and `spot_purchase`; an own
    model's are its variables. `gap` is the proven relative distance from the
    optimum, `method` says in a word how it was solved, and `risk_weights` are Theorem 5's λ.
    """

    objective: float
    expected_wealth: float
    risk: float
    cash: Floats
    wealth: Floats
    decisions: Mapping[str, NodeValues]
    futures: Mapping[Product, FuturesPath] = field(default_factory=dict)
    orders: tuple[Order, ...] = ()
    cautions: tuple[str, ...] = ()
    risk_weights: NodeValues | None = None
    heat_marginal_cost: Floats | None = None
    gap: float = 0.0
    method: str = "whole"
    build_seconds: float = 0.0
    solve_seconds: float = 0.0

    @property
    def trades(self) -> list[Trade]:
        """Every product at the root, traded or not."""
        return [
            Trade(product, float(path.trade[0]), float(path.position[0]), float(path.price[0]))
            for product, path in self.futures.items()
        ]
