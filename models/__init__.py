"""SQLAlchemy tables, and nothing else. Importing the package fills `metadata`."""

from hedgetree.models import backtests, evaluations, hedges, inputs, records, runs, scenarios, trees
from hedgetree.models.base import metadata

__all__ = [
    "backtests",
    "evaluations",
    "hedges",
    "inputs",
    "metadata",
    "records",
    "runs",
    "scenarios",
    "trees",
]
