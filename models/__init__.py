"""SQLAlchemy tables, and nothing else. Importing the package fills `metadata`."""

from hedgetree.models import (
    backtests,
    evaluations,
    hedges,
    inputs,
    lattices,
    records,
    runs,
    scenarios,
    trees,
)
from hedgetree.models.base import metadata

__all__ = [
    "backtests",
    "evaluations",
    "hedges",
    "inputs",
    "lattices",
    "metadata",
    "records",
    "runs",
    "scenarios",
    "trees",
]
