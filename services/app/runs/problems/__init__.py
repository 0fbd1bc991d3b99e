"""The kinds of run, a file each."""

from typing import Any

from hedgetree.services.app.runs.problems.base import Problem
from hedgetree.services.app.runs.problems.lattice import ModelOnLattice
from hedgetree.services.app.runs.problems.members import TreeOnMembers
from hedgetree.services.app.runs.problems.rule import CashRuleProblem, RuleProblem, VolumeHedge
from hedgetree.services.app.runs.problems.tree import ModelOnTree, PortfolioOnTree
from hedgetree.services.domain.run_spec import Approach

PROBLEMS: dict[Approach, type[Problem[Any]]] = {
    "tree": PortfolioOnTree,
    "members": TreeOnMembers,
    "rule": RuleProblem,
    "shares": CashRuleProblem,
    "volume": VolumeHedge,
    "model": ModelOnTree,
    "lattice": ModelOnLattice,
}
