"""From Pyomo blocks to plain data: each expression is analysed once, and evaluated with NumPy."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import Block as PyomoBlock
from pyomo.core import Constraint, Expression, Param, RangeSet, Set, SetOf, Var
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.compiled import Part, Reference, Table
from hedgetree.services.optimization.conditions import Conditions, walk

Entry = float | Floats
Places = Mapping[int, tuple[str, int]]
"""Each variable's part and its position there, by the variable's id."""

_SUPPORTED = {PyomoBlock, Constraint, Expression, Param, RangeSet, Set, SetOf, Var}
_ELEMENTWISE: dict[type, Callable[[list[Any]], Any]] = {
    numeric_expr.MaxExpression: lambda values: reduce(np.maximum, values),
    numeric_expr.MinExpression: lambda values: reduce(np.minimum, values),
    numeric_expr.Expr_ifExpression: lambda values: np.where(*values),
    logical_expr.AndExpression: lambda values: reduce(np.logical_and, values),
    logical_expr.OrExpression: lambda values: reduce(np.logical_or, values),
    logical_expr.NotExpression: lambda values: np.logical_not(*values),
}


def compile_parts(blocks: Mapping[str, Any], tree: ScenarioTree) -> tuple[Part, ...]:
    variables = {
        name: [v for v in block.component_data_objects(Var) if block.stands_for(v) is None]
        for name, block in blocks.items()
    }
    places = {id(v): (name, k) for name, own in variables.items() for k, v in enumerate(own)}
    with np.errstate(all="ignore"):
        parts = tuple(
            _PartCompiler(name, block, variables[name], places, tree).part()
            for name, block in blocks.items()
        )
    _mention_unused_expressions(blocks)
    return parts


def _mention_unused_expressions(blocks: Mapping[str, Any]) -> None:
    """An expression named `cost` or `profit` looks as if it counted."""
    counted: list[Any] = [getattr(block, "cash", 0.0) for block in blocks.values()]
    for block in blocks.values():
        counted += [row.expr for row in block.component_data_objects(Constraint, active=True)]
    items = (item for expression in counted for item in walk(expression))
    named = (item for item in items if getattr(item, "is_named_expression_type", bool)())
    used = {id(item.parent_component()) for item in named}
    for name, block in blocks.items():
        for expression in block.component_objects(Expression):
            if id(expression) not in used:
                progress.notice(
                    f"{name}.{expression.name} is in no constraint and in no part's cash, so it "
                    f"has no effect: if it is income or a cost, add it to {name}.cash"
                )


class _PartCompiler:
    def __init__(
        self, name: str, block: Any, variables: list[Any], places: Places, tree: ScenarioTree
    ) -> None:
        self.name, self.block, self.variables = name, block, variables
        self.places, self.tree = places, tree
        self.references: dict[Reference, int] = {}
        self.conditions = Conditions(self.evaluated)

    def part(self) -> Part:
        self.refuse_other_components()
        constraints = list(self.block.component_data_objects(Constraint, active=True))
        row_bounds, term_rows = [], []
        term_columns: list[int] = []
        coefficients: list[Entry] = []
        for row, constraint in enumerate(constraints):
            what = f"the constraint {self.name}.{constraint.name}"
            try:
                lower, body, upper = constraint.to_bounded_expression()
            except ValueError:
                raise InputError(
                    f"{what} has a variable in an outer bound: split it in two"
                ) from None
            terms, constant = self.linear(body, what)
            row_bounds.append([side - constant for side in self.bounds(lower, upper, what)])
            term_rows += [row] * len(terms)
            term_columns += terms.keys()
            coefficients += terms.values()
        cash, fixed_cash = self.linear(getattr(self.block, "cash", 0.0), f"{self.name}.cash")
        width = len(self.variables) + len(self.references)
        bounds = [self.variable_bounds(variable) for variable in self.variables]
        return Part(
            name=self.name,
            nodes=self.block.tree_nodes,
            variables=tuple(variable.name for variable in self.variables),
            integer=np.array([variable.is_integer() for variable in self.variables], dtype=bool),
            lower=self.table([lower for lower, _ in bounds]),
            upper=self.table([upper for _, upper in bounds]),
            references=tuple(self.references),
            constraints=tuple(constraint.name for constraint in constraints),
            row_lower=self.table([lower for lower, _ in row_bounds]),
            row_upper=self.table([upper for _, upper in row_bounds]),
            term_rows=np.array(term_rows, np.int64),
            term_columns=np.array(term_columns, np.int64),
            coefficients=self.table(coefficients),
            cash=self.table([*(cash.get(column, 0.0) for column in range(width)), fixed_cash]),
        )

    def refuse_other_components(self) -> None:
        for component in self.block.component_objects(active=True):
            if component.ctype not in _SUPPORTED:
                raise InputError(
                    f"{self.name}.{component.name} is of the kind {component.ctype.__name__}, "
                    "which a part cannot hold: use variables, linear constraints and one "
                    "expression named cash, the part's income"
                )

    def table(self, entries: list[Entry]) -> Table:
        return Table.of(entries, len(self.block.tree_nodes))

    def variable_bounds(self, variable: Any) -> tuple[Entry, Entry]:
        what = f"the variable {self.name}.{variable.name}"
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(f"{what} is neither continuous nor integer: change its domain")
        if variable.fixed:
            return self.bounds(variable.value, variable.value, what)
        return self.bounds(variable.lower, variable.upper, what)

    def bounds(self, lower: Any, upper: Any, what: str) -> tuple[Entry, Entry]:
        return (
            -np.inf if lower is None else self.number(lower, what, -np.inf),
            np.inf if upper is None else self.number(upper, what, np.inf),
        )

    def linear(self, expression: Any, what: str) -> tuple[dict[int, Entry], Entry]:
        """The coefficient of each column, and the constant."""
        if getattr(expression, "is_indexed", bool)():
            raise InputError(f"{what} is indexed: add its entries up into one expression")
        if isinstance(expression, np.ndarray):
            raise InputError(f"{what} is an array: pass numbers that differ by node through data()")
        form = self.conditions.linear_form(expression)
        if not form.is_linear():
            raise InputError(
                f"{what} is not linear: a variable may be multiplied by numbers and data only, so "
                "restate it, with more variables if need be"
            )
        terms: dict[int, Entry] = {}
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            column = self.column(variable, what)
            terms[column] = terms.get(column, 0.0) + self.number(coefficient, what)
        return terms, self.number(form.constant, what)

    def column(self, variable: Any, what: str) -> int:
        target, lag, initial = self.block.stands_for(variable) or (variable, 0, np.nan)
        if id(target) not in self.places:
            raise InputError(
                f"{what} uses {target.name}, which is no variable of a part of this model: declare "
                f"it on a part, and call previous() on {self.name}, the part that uses it"
            )
        part, position = self.places[id(target)]
        if part == self.name and lag == 0:
            return position
        reference = Reference(part, position, lag, initial)
        return len(self.variables) + self.references.setdefault(reference, len(self.references))

    def number(self, expression: Any, what: str, infinity: float = 0.0) -> Entry:
        """`expression` at every node; it must be finite, or equal to `infinity`."""
        value: Entry = self.evaluated(expression)
        bad = np.flatnonzero(~np.isfinite(value) & (value != infinity))
        if len(bad) and len(self.block.tree_nodes):
            raise InputError(
                f"{what} has no finite value at {self.tree.describe(self.block.tree_nodes[bad[0]])}"
                ": look for a division by 0, or for data of a part that starts later"
            )
        return value

    def evaluated(self, expression: Any) -> Any:
        if not hasattr(expression, "is_expression_type"):
            return np.float64(expression)
        if id(expression) in self.conditions.chosen:
            return self.conditions.chosen[id(expression)][1]
        if not expression.is_expression_type():
            return np.asarray(self.block.values_of(expression), dtype=np.float64)
        values = [self.evaluated(argument) for argument in expression.args]
        if isinstance(expression, numeric_expr.UnaryFunctionExpression):
            return getattr(np, expression.getname())(*values)
        if isinstance(expression, relational_expr.RangedExpression):
            below, above = (np.less if strict else np.less_equal for strict in expression.strict)
            return below(*values[:2]) & above(*values[1:])
        for kind, operation in _ELEMENTWISE.items():
            if isinstance(expression, kind):
                return operation(values)
        return expression._apply_operation(values)
