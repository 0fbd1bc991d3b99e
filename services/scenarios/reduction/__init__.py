"""Scenario reduction, tree construction and the distance between trees."""

from hedgetree.services.scenarios.reduction.nested import nested_distance
from hedgetree.services.scenarios.reduction.reduce import Reduction, reduce_scenarios
from hedgetree.services.scenarios.reduction.specs import Metric, ReductionSpec, TreeSpec
from hedgetree.services.scenarios.reduction.tree import build_tree

__all__ = [
    "Metric",
    "Reduction",
    "ReductionSpec",
    "TreeSpec",
    "build_tree",
    "nested_distance",
    "reduce_scenarios",
]
