"""hedgetree's Python API. The names in `__all__` are public; everything else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hedgetree.services.domain.errors import HedgetreeError, InputError, JobError, SolveError

if TYPE_CHECKING:
    from hedgetree.services.app.arrays import build_tree, reduce_scenarios
    from hedgetree.services.app.workspace import Workspace
    from hedgetree.services.optimization.blocks import Block, Model

__all__ = [
    "Block",
    "HedgetreeError",
    "InputError",
    "JobError",
    "Model",
    "SolveError",
    "Workspace",
    "build_tree",
    "reduce_scenarios",
]

# Loaded on first use, so that `--help` and worker processes do not pay for SQLAlchemy.
_MODULES = {
    "Block": "optimization.blocks",
    "Model": "optimization.blocks",
    "Workspace": "app.workspace",
    "build_tree": "app.arrays",
    "reduce_scenarios": "app.arrays",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
