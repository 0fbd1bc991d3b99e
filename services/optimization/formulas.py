"""How a model's numbers follow from its data. A formula is interpreted, never run as code.

A formula is a number, or a tuple that starts with its kind:

    ("component", name)                      the node's value of a component
    ("steps", array)                         one number for each step
    ("earlier", part, lag, formula, absent)  at an instance of that part, as in a `Reference`
    (operation, formula, ...)                one of `OPERATIONS`
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.optimization.lineage import Lineage

Formula = float | tuple[Any, ...]
DATUM = "node_data_"
"""How the names of the parameters that `Block.data` makes begin."""

_FUNCTIONS = "exp log log10 sqrt sin cos tan sinh cosh tanh ceil floor abs".split()  # noqa: SIM905
OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *values: sum(values),
    "difference": operator.sub,
    "product": operator.mul,
    "quotient": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
    "if": np.where,
    "and": lambda *values: reduce(np.logical_and, values),
    "or": lambda *values: reduce(np.logical_or, values),
    "not": np.logical_not,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    **{name: getattr(np, name) for name in _FUNCTIONS},
    **{f"a{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


class Datum(NamedTuple):
    """A number, or one for each of a part's nodes. An array by node has no `formula`."""

    value: Any
    formula: Formula | None

    @classmethod
    def number(cls, value: Any) -> "Datum":
        return cls(np.float64(value), float(value))


def _apply(operation: str, values: list[Any]) -> Floats:
    return np.asarray(OPERATIONS[operation](*values), dtype=np.float64)


def combined(operation: str, *data: Datum) -> Datum:
    value, formulas = _apply(operation, [each.value for each in data]), [d.formula for d in data]
    if not value.ndim:
        return Datum.number(value)
    return Datum(value, None if None in formulas else (operation, *formulas))


def interpret(formula: Formula, nodes: Ints, lineage: Lineage, homes: Mapping[str, Ints]) -> Floats:
    """Its value at `nodes`. `homes` are the nodes of each part."""
    match formula:
        case ("component", name):
            return lineage.tree.component(name)[nodes]
        case ("steps", values):
            return np.asarray(values[lineage.tree.step[nodes]])
        case ("earlier", part, lag, inner, absent):
            found = lineage.instances(homes[part], nodes, lag)
            there = np.append(interpret(inner, homes[part], lineage, homes), np.nan)[found]
            return np.where(found < 0, interpret(absent, nodes, lineage, homes), there)
        case (operation, *inner):
            return _apply(operation, [interpret(each, nodes, lineage, homes) for each in inner])
    return np.full(len(nodes), formula)


def readings(
    formula: Formula, steps: Ints, chain: Lineage, homes: Mapping[str, Ints]
) -> Iterator[tuple[str, Ints]]:
    """Each component that it reads on a single path, and at which step for each of `steps`.

    Where it reads none, that step is −1.
    """
    match formula:
        case ("component", name):
            yield name, steps
        case ("steps", _):
            return
        case ("earlier", part, lag, inner, absent):
            found = chain.instances(homes[part], np.maximum(steps, 0), lag)
            there = np.where(steps < 0, -1, np.append(homes[part], -1)[found])
            yield from readings(inner, there, chain, homes)
            yield from readings(absent, np.where(found < 0, steps, -1), chain, homes)
        case (_, *inner):
            for each in inner:
                yield from readings(each, steps, chain, homes)
