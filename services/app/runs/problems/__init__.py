"""The kinds of run, a file each."""

from typing import Any

from hedgetree.services.app.runs.problems.base import Problem
from hedgetree.services.app.runs.problems.rule import RuleProblem
from hedgetree.services.app.runs.problems.tree import ModelOnTree, PortfolioOnTree
from hedgetree.services.domain.run_spec import Kind

PROBLEMS: dict[Kind, type[Problem[Any]]] = {
    "tree": PortfolioOnTree,
    "rule": RuleProblem,
    "model": ModelOnTree,
}
