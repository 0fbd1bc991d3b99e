"""What a solver is asked, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.run_spec import RunSpec

Tuning = Mapping[str, bool | int | float | str]
"""HiGHS options that suit one kind of program. Other solvers ignore them."""


PROVEN = 1e-6
"""The largest relative gap of a plan that is called optimal."""


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / max(abs(objective), 1.0)


@dataclass(frozen=True)
class SolverOptions:
    """`time_limit` is in seconds. A solve may stop once it has proven the relative `gap`."""

    solver: str = "highs"
    time_limit: float | None = None
    gap: float | None = None

    def __post_init__(self) -> None:
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit is {self.time_limit:g}: give a positive number")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(
                f"the gap is {self.gap:g}: give a fraction from 0 to below 1, as 0.01 for 1 %"
            )

    @classmethod
    def of(cls, spec: RunSpec) -> "SolverOptions":
        return cls(spec.solver, spec.time_limit, spec.gap)

    @property
    def integer_gap(self) -> float:
        """What branch and bound is asked to prove."""
        return 1e-8 if self.gap is None else self.gap


DEFAULT_OPTIONS = SolverOptions()


class Basis(NamedTuple):
    """Which columns are `basic` and which rows `slack`. The others rest at the bound that is
    nearest at the columns' `values`."""

    basic: Bools
    slack: Bools
    values: Floats


@dataclass(frozen=True, eq=False)
class Optimum:
    """`duals` are the objective's derivatives by the rows' bounds, if the solver has them.

    `gap` is the proven relative distance from the optimum of a program with integer columns;
    it is infinite if the search `timed_out` before it had a bound. Only HiGHS gives a `basis`.
    """

    values: Floats
    objective: float
    duals: Floats | None = None
    gap: float = 0.0
    basis: Basis | None = None
    timed_out: bool = False
