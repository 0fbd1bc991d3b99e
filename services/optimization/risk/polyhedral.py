"""The general polyhedral risk functional, the paper's (20)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.optimization.risk.base import Functional, LinearForm, RiskNodes, picker
from hedgetree.services.optimization.risk.form_file import Constraint, FormFile, Formula, Term
from hedgetree.services.optimization.risk.formula import calculate

CONES = {"nonnegative": (0.0, np.inf), "nonpositive": (-np.inf, 0.0), "free": (-np.inf, np.inf)}


class Polyhedral(Functional):
    """`tail` is the value of `alpha` in the form's formulas."""

    def __init__(self, form: Mapping[str, Any] | None, tail: float) -> None:
        if form is None:
            raise InputError("a polyhedral risk functional needs its TOML file: give --risk-file")
        self._file = FormFile.checked(form, "the risk form")
        self._tail = tail
        self.terminal_only = self._file.times == "final"

    def describe(self) -> str:
        return self._file.description

    def evaluate(self, wealth: Floats, probabilities: Floats, nodes: Ints | None = None) -> float:
        from scipy.optimize import milp

        times = wealth.shape[1]
        if nodes is None:
            where = RiskNodes.fan(probabilities, times)
        else:
            index = np.unique(nodes * times + np.arange(times), return_inverse=True)[1]
            where = RiskNodes(index.reshape(wealth.shape), probabilities)
        at_nodes = np.empty(where.count)
        at_nodes[where.index] = wealth
        form = self.linear_form(where)
        sides = np.array([form.row_lower, form.row_upper]) - form.wealth @ at_nodes
        # Tiny amounts of money would vanish in the solver's absolute tolerance.
        unit = min(float(np.abs(sides[np.isfinite(sides)]).max()), 1.0) or 1.0
        rows = (form.matrix, sides[0] / unit, sides[1] / unit)
        scale = len(probabilities)
        result = milp(form.cost * scale, constraints=rows, bounds=(form.lower, form.upper))
        if not result.success:
            raise InputError(
                "the risk form has no finite value: its constraints must be solvable for every "
                "wealth (complete recourse), and its cost bounded below (dual feasibility)"
            )
        return unit * float(result.fun) / scale

    def linear_form(self, nodes: RiskNodes) -> LinearForm:
        return _Expansion(self._file, self._tail, nodes).form()


@dataclass(frozen=True, eq=False)
class _Time:
    """The nodes of one t_j, with t_0 the root: a path through each, and each path's node."""

    paths: Ints
    node_of_path: Ints
    probabilities: Floats


class _Expansion:
    """A form written out over the risk nodes: one y_j for each node of t_j."""

    def __init__(self, file: FormFile, tail: float, nodes: RiskNodes) -> None:
        self.file, self.tail, self.nodes = file, tail, nodes
        measured = nodes.index[:, -1:] if file.times == "final" else nodes.index
        self.index = np.column_stack([np.zeros(len(measured), np.int64), measured])
        self.times = []
        for column in self.index.T:
            _, paths, node_of = np.unique(column, return_index=True, return_inverse=True)
            probabilities = np.bincount(node_of, nodes.probabilities).astype(np.float64)
            self.times.append(_Time(paths, node_of, probabilities))
        self.first_column: dict[tuple[str, int], int] = {}
        self.width = 0
        for name in file.variables:
            for j in self.times_of([name]):
                self.first_column[name, j] = self.width
                self.width += len(self.times[j].paths)

    def times_of(self, names: list[str]) -> range:
        at_root = all(self.file.variables[name].at == "root" for name in names)
        return range(1) if at_root else range(1, len(self.times))

    def value(self, formula: Formula, j: int, tau: int = 0) -> float:
        symbols = {"alpha": self.tail, "j": j, "J": len(self.times) - 1, "tau": tau}
        return calculate(formula, symbols)

    def form(self) -> LinearForm:
        costs, cones = [], []
        for name, j in self.first_column:
            variable, probabilities = self.file.variables[name], self.times[j].probabilities
            costs.append(self.value(variable.cost, j) * probabilities)
            cones.append(np.tile(CONES[variable.sign], (len(probabilities), 1)))
        risk_times = range(1, len(self.times))
        blocks = [self.rows(self.file.wealth, j) for j in risk_times]
        measured = np.concatenate([self.index[self.times[j].paths, j] for j in risk_times])
        sides = [np.zeros((len(measured), 2))]
        for constraint in self.file.constraints:
            for j in self.times_of([Term.read(text).variable for text in constraint.terms]):
                blocks.append(self.rows(constraint.terms, j))
                sides.append(np.tile(self.sides(constraint, j), (len(self.times[j].paths), 1)))
        lower, upper = np.concatenate(cones).T
        row_lower, row_upper = np.concatenate(sides).T
        wealth = picker(measured, self.nodes.count, -1.0)
        wealth.resize(len(row_lower), self.nodes.count)
        matrix = sparse.vstack(blocks, "csr")
        return LinearForm(np.concatenate(costs), lower, upper, matrix, wealth, row_lower, row_upper)

    def sides(self, constraint: Constraint, j: int) -> tuple[float, float]:
        low, high = constraint.at_least, constraint.at_most
        if constraint.equals is not None:
            low = high = constraint.equals
        return (
            -np.inf if low is None else self.value(low, j),
            np.inf if high is None else self.value(high, j),
        )

    def rows(self, terms: Mapping[str, Formula], j: int) -> sparse.csr_array:
        """Σ_τ ⟨coefficient, y_{j−τ}⟩ at each node of t_j."""
        paths = self.times[j].paths
        total = sparse.csr_array((len(paths), self.width))
        for text, formula in terms.items():
            name, lag = Term.read(text)
            lag = j if self.file.variables[name].at == "root" else lag
            for tau in range(1, j) if lag is None else [lag]:
                if (name, j - tau) in self.first_column and (factor := self.value(formula, j, tau)):
                    nodes = self.times[j - tau].node_of_path[paths]
                    total += picker(self.first_column[name, j - tau] + nodes, self.width, factor)
        return total
