"""What a solver is asked, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError

Tuning = Mapping[str, bool | int | float | str]
"""HiGHS options that suit one kind of program. Other solvers ignore them."""


@dataclass(frozen=True)
class SolverOptions:
    """`time_limit` is in seconds."""

    solver: str = "highs"
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit is {self.time_limit:g}: give a positive number")


DEFAULT_OPTIONS = SolverOptions()


@dataclass(frozen=True, eq=False)
class Optimum:
    """`duals` are the objective's derivatives by the rows' bounds, if the solver has them.

    `gap` is the proven relative distance from the optimum of a program with integer columns.
    `basis` is HiGHS's own.
    """

    values: Floats
    objective: float
    duals: Floats | None = None
    gap: float = 0.0
    basis: Any = None


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The optimum of a smaller program, and where its columns and rows stand in this one."""

    optimum: Optimum
    columns: Ints
    rows: Ints
