"""A model file, and its scenarios: five reservoirs under random prices and inflows."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

LAKES = range(5)


def build(model: Any) -> None:
    """Five reservoirs in a row, each of which must end as full as it began."""
    river = model.part("river")
    river.level = pyo.Var(LAKES, bounds=(0, 100))
    river.release = pyo.Var(LAKES, bounds=lambda _, k: (0, 10 * (k + 1)))
    river.spill = pyo.Var(LAKES, bounds=(0, None))
    before, passed = river.previous(river.level, initial=50), 0
    river.balance = pyo.ConstraintList()
    for k in LAKES:
        come, passed = passed + river.data(f"inflow{k}"), river.release[k] + river.spill[k]
        river.balance.add(river.level[k] == before[k] + come - passed)
    river.cash = pyo.Expression(expr=river.data("price") * sum(river.release.values()))
    model.part("end", -1).full = pyo.Constraint(LAKES, rule=lambda _, k: river.level[k] >= 50)


def rivers(count: int, seed: int, steps: int) -> dict[str, Any]:
    """Inflows share a season and the weather, and each has noise of its own."""
    random = np.random.default_rng(seed)

    def swings(memory: float, noise: float) -> Any:
        x = np.zeros((count, steps))
        for step in range(1, steps):
            x[:, step] = memory * x[:, step - 1] + noise * random.standard_normal(count)
        return x

    wet = swings(0.6, 0.25) + 0.5 * np.sin(2 * np.pi * np.arange(steps) / 52)
    inflows = {f"inflow{k}": 4 * np.exp(wet + swings(0.3, 0.15)) for k in LAKES}
    return {"price": np.exp(3.5 + swings(0.67, 0.22)), **inflows}
