"""What a program on a tree is written with, loaded when the first one is written.

Pyomo and what it brings take half a second and 70 MB, and a hedging rule needs none of it.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Block", "Constraint", "ConstraintList", "Expression", "Model", "Var"]


def load() -> None:
    """Now, for one who would otherwise be waiting."""
    import_module(f"{__package__}.blocks")


def _late(module: str, name: str) -> Callable[..., Any]:
    return lambda *given, **options: getattr(import_module(module), name)(*given, **options)


if TYPE_CHECKING:
    from pyomo.core import Constraint, ConstraintList, Expression, Var

    from hedgetree.services.optimization.blocks import Block, Model
else:
    Block, Model = (_late(f"{__package__}.blocks", name) for name in ("Block", "Model"))
    Constraint, ConstraintList, Expression, Var = (
        _late("pyomo.core", name) for name in ("Constraint", "ConstraintList", "Expression", "Var")
    )
