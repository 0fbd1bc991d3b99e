"""An asset's equations on arrays: what given decisions yield, and what they break."""

from collections.abc import Callable, Mapping

import numpy as np

from hedgetree.services.assets.base import Asset, AssetStep, Seen, Term
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import JobError

TOLERANCE = 1e-6


class Numbers(AssetStep):
    """`decisions` are by output, for a volume of 1 MW unless they name one. `earlier(name,
    initial)` gives one a step earlier, with NaN for no value."""

    def __init__(
        self,
        asset: Asset,
        seen: Seen,
        heat_left: Term,
        decisions: Mapping[str, Term],
        earlier: Callable[[str, float], Floats],
    ) -> None:
        self.grid, self.heat_left, self.decisions = seen.grid, heat_left, dict(decisions)
        self._asset, self._seen, self._earlier = asset, seen, earlier
        self._rules: list[tuple[str, Term, Term, Term]] = []
        if (active := asset.active(seen.grid)) is not None:
            on = seen.data(active.astype(np.float64))
            self.decisions = {
                name: on * each for name, each in ({"volume": 1} | self.decisions).items()
            }

    def data(self, source: str | Term) -> Term:
        return self._seen.data(source)

    def decide(self, name: str, low: Term = None, high: Term = None) -> Term:
        self.require(name, self.decisions[name], low, high)
        return self.decisions[name]

    def output(self, name: str, amount: Term) -> Term:
        self.decisions[name] = amount
        return amount

    def volume(self) -> Term:
        return self.decisions.get("volume", 1.0)

    def previous(self, name: str, initial: float | None = None) -> Term:
        return self._earlier(name, np.nan if initial is None else initial)

    def require(self, name: str, amount: Term, low: Term = None, high: Term = None) -> None:
        self._rules.append((name, amount, low, high))

    def rest_of_heat(self, name: str, most: Term) -> Term:
        self.require("the heat balance", self.heat_left, low=0)
        self.decisions[name] = np.clip(self.heat_left, 0.0, most)
        return self.decisions[name]

    def refuse_broken_rules(self) -> None:
        for name, amount, low, high in self._rules:
            if (low is not None and np.any(amount < low - TOLERANCE)) or (
                high is not None and np.any(amount > high + TOLERANCE)
            ):
                raise JobError(
                    f"the simulated {self._asset.caption} breaks its limit on {name}, so no figure "
                    "can be trusted: please report this, with the portfolio"
                )
