"""Shifts of one component, as users write them: `spot=+20` or `gas=-50%`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.scenario_set import ScenarioSet

_CHANGE = re.compile(r"([+-])\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?)\s*(%?)")


@dataclass(frozen=True)
class Shift:
    """`amount` is in the component's own unit, or in per cent of each value."""

    component: str
    amount: float
    in_percent: bool = False

    @classmethod
    def parse(cls, text: str) -> "Shift":
        """The sign is required: `spot=20` could as well mean a price of 20."""
        component, _, change = (part.strip() for part in text.rpartition("="))
        found = _CHANGE.fullmatch(change.replace("−", "-").lower())
        if not component or not found or not math.isfinite(float(found[2])):
            raise InputError(
                f"--shift is {text!r}: write COMPONENT=CHANGE with a sign and a decimal point, "
                "as in spot=+20, load=-2.5 or gas=+50%"
            )
        shift = cls(component, float(found[1] + found[2]), bool(found[3]))
        if shift.in_percent and shift.amount < -100:
            raise InputError(f"--shift {shift} would turn every sign: the least is -100%")
        return shift

    def __str__(self) -> str:
        return f"{self.component}={self.amount:+.15g}{'%' * self.in_percent}"

    def apply(self, values: Floats) -> Floats:
        """A percentage multiplies, so `+50%` makes a negative price more negative."""
        return values * (1 + self.amount / 100) if self.in_percent else values + self.amount

    def index_in(self, components: tuple[str, ...]) -> int:
        """Where the component stands, whatever its letter case."""
        for fold in (str, str.lower):
            if fold(self.component) in (known := [fold(name) for name in components]):
                return known.index(fold(self.component))
        raise InputError(
            f"--shift {self}: the scenarios have no component {self.component!r}"
            f"{suggestion(self.component, components)}: choose from {', '.join(components)}"
        )


def shifted(scenarios: ScenarioSet, shifts: Iterable[Shift]) -> ScenarioSet:
    """A copy with the shifts applied in order, at every step."""
    values = scenarios.values.astype(np.float64)
    for shift in shifts:
        paths = values[:, :, shift.index_in(scenarios.components)]
        with np.errstate(over="ignore"):
            paths[:] = shift.apply(paths)
        if not np.isfinite(paths).all():
            raise InputError(f"--shift {shift} gives values too large to hold: shift by less")
    return replace(scenarios, values=values)
