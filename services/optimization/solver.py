"""Hands a linear program to a solver, within one time limit for a whole run."""

import time
from dataclasses import replace

import numpy as np

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.optimum import (
    DEFAULT_OPTIONS,
    Optimum,
    SolverOptions,
    Tuning,
    WarmStart,
)
from hedgetree.services.optimization.program import LinearProgram


class Solver:
    """The clock for `options.time_limit` starts here, and runs over all solves."""

    def __init__(self, options: SolverOptions = DEFAULT_OPTIONS) -> None:
        self.options = options
        self.is_highs = options.solver.lower() == "highs"
        self._deadline = time.monotonic() + (options.time_limit or np.inf)

    def solve(
        self, program: LinearProgram, tuning: Tuning | None = None, start: WarmStart | None = None
    ) -> Optimum:
        """A proven optimum, or a `SolveError`."""
        left = self._deadline - time.monotonic()
        try:
            if left <= 0:
                raise SolveError("no time is left", "time_limit")
            if self.is_highs:
                return highs.solve(program, {"time_limit": left, **(tuning or {})}, start)
            from hedgetree.services.optimization import other_solver

            options = replace(self.options, time_limit=left if np.isfinite(left) else None)
            return other_solver.solve(program, options)
        except SolveError as error:
            if error.reason != "time_limit" or self.options.time_limit is None:
                raise
            raise SolveError(
                f"no optimum was proven within the time limit of {self.options.time_limit:g} s: "
                "raise the limit, or use fewer leaves or scenarios",
                "time_limit",
            ) from None
