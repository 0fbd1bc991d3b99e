"""Hands a linear program to a solver, within one time limit for a whole run."""

import time
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from hedgetree.services.domain import second_core
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization import highs, integers
from hedgetree.services.optimization.optimum import (
    DEFAULT_OPTIONS,
    PROVEN,
    Basis,
    Optimum,
    SolverOptions,
    Tuning,
)
from hedgetree.services.optimization.program import LinearProgram

_STRICT: Tuning = {"mip_feasibility_tolerance": 1e-10}
_GRACE = 10.0
"""Seconds beyond the limit, at most, to complete an integer plan that was found in time."""


class Solver:
    """The clock for `options.time_limit` starts here, and runs over all solves."""

    def __init__(self, options: SolverOptions = DEFAULT_OPTIONS) -> None:
        self.options = options
        self.is_highs = options.solver.lower() == "highs"
        self._deadline = time.monotonic() + (options.time_limit or np.inf)

    def solve(
        self, program: LinearProgram, tuning: Tuning | None = None, start: Basis | None = None
    ) -> Optimum:
        """An optimum to the gap asked for, the best integer plan in time, or a `SolveError`."""
        if core := second_core.current.get():
            core.work_ahead()
        try:
            if program.integer.any():
                return self._with_integers(program, tuning or {})
            return self._attempt(program, tuning or {}, start)
        except SolveError as error:
            if error.reason != "time_limit" or self.options.time_limit is None:
                raise
            raise SolveError(
                f"no optimum was proven within the time limit of {self.options.time_limit:g} s: "
                "raise the limit, or use fewer leaves or scenarios",
                "time_limit",
            ) from None

    @property
    def _left(self) -> float:
        return self._deadline - time.monotonic()

    def _with_integers(self, program: LinearProgram, tuning: Tuning) -> Optimum:
        """A plan that leans on fractions is sought once more, with HiGHS's least tolerance."""
        tuning = {"mip_rel_gap": self.options.integer_gap, **tuning}
        found = self._attempt(program, tuning)
        whole = integers.made_whole(program, found, max(self._left, 0.0) + _GRACE)
        if self._stands(whole, found):
            return whole
        if self.is_highs:
            try:
                found = self._attempt(program, {**tuning, **_STRICT})
            except SolveError as error:
                if whole is None:
                    raise
                if error.reason == "time_limit":
                    return replace(whole, timed_out=True)
            else:
                whole = integers.made_whole(program, found, max(self._left, 0.0) + _GRACE)
        if self._stands(whole, found):
            return whole
        raise integers.fraction_error(program, found.values)

    def _stands(self, whole: Optimum | None, found: Optimum) -> TypeGuard[Optimum]:
        allowed = max(found.gap, self.options.integer_gap) + PROVEN / 2
        return whole is not None and (whole.timed_out or whole.gap <= allowed)

    def _attempt(
        self, program: LinearProgram, tuning: Tuning, start: Basis | None = None
    ) -> Optimum:
        if (left := self._left) <= 0:
            raise SolveError("no time is left", "time_limit")
        if self.is_highs:
            return highs.solve(program, {"time_limit": left, **tuning}, start)
        from hedgetree.services.optimization import other_solver

        options = replace(self.options, time_limit=left if np.isfinite(left) else None)
        return other_solver.solve(program, options)
