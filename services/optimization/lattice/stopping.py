"""When the search for a policy ends."""

import time
from typing import Literal, NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.progress import Advance
from hedgetree.services.optimization.lattice.stages import Stages
from hedgetree.services.optimization.optimum import SolverOptions

Ending = Literal["exact", "gap", "stalled", "passes", "time_limit"]

ENOUGH = 0.01
"""The gap that is small enough, as a share of the standard deviation of final wealth."""
MOST_PASSES = 200
STALL = 5
"""The bound has stalled when so many passes raise it by less than that gap."""
_EXACT = 1e-9


class Figures(NamedTuple):
    """Of one pass, in the programs' units. The `gap` is infinite while a state has no cut.

    It leaves out the share of paths that `failed`. `wealth` is that of some scenarios, in money.
    There were so many `cuts` when it began.
    """

    bound: float
    gap: float
    failed: float
    wealth: Floats
    cuts: int


class Rule:
    """A search that `is_exact` follows every path of the lattice, and so knows its gap."""

    def __init__(
        self, stages: Stages, is_exact: bool, options: SolverOptions, deadline: float
    ) -> None:
        self._stages, self._is_exact, self._options = stages, is_exact, options
        self._deadline, self._start, self._shown = deadline, time.monotonic(), 0.0
        self._most = MOST_PASSES * (5 if is_exact else 1)
        self._bounded: list[Figures] = []
        self.passes = 0

    @property
    def is_hopeless(self) -> bool:
        return self.passes > self._most + MOST_PASSES

    @property
    def gap(self) -> float:
        latest = self._bounded[-1 if self._is_exact else -3 :]
        return max(float(np.mean([each.gap for each in latest])), 0.0)

    def ending(self, latest: Figures, advance: Advance) -> Ending | None:
        self.passes += 1
        is_late, seen = time.monotonic() > self._deadline, self._bounded
        if np.isinf(latest.gap):
            if is_late:
                raise SolveError(
                    f"no policy was found within the time limit of {self._options.time_limit:g} s: "
                    "raise the limit, or use fewer --states",
                    "time_limit",
                )
            return None
        seen.append(latest)
        least = _EXACT * max(1.0, abs(latest.bound))
        wanted = max(self._wanted(latest.bound), least)
        self._show(wanted / max(self.gap, least), advance)
        if latest.failed <= (0.0 if self._is_exact else 0.05):
            if self._is_exact and self.gap <= least:
                return "exact"
            if self.gap <= wanted and (self._is_exact or len(seen) >= 3):
                return "gap"
            if self._is_exact and seen[1:] and latest.cuts == seen[-2].cuts:
                return "stalled"
            may_stall = self._options.gap is None and not self._is_exact and len(seen) > 2 * STALL
            if may_stall and latest.bound - seen[-1 - STALL].bound <= wanted:
                return "stalled"
        if is_late:
            return "time_limit"
        return "passes" if self.passes >= self._most else None

    def _wanted(self, bound: float) -> float:
        if self._options.gap is not None:
            return self._options.gap * max(1 / self._stages.size, abs(bound))
        if self._is_exact:
            return 0.0
        spread = np.concatenate([each.wealth for each in self._bounded[-STALL:]]).std()
        return max(ENOUGH * float(spread) / self._stages.scales.unit, 1e-6 * abs(bound))

    def _show(self, closed: float, advance: Advance) -> None:
        spent = (time.monotonic() - self._start) / max(self._deadline - self._start, 1e-9)
        share = min(max(closed**0.5, spent, self.passes / self._most, self._shown), 1.0)
        advance(share - self._shown)
        self._shown = share
