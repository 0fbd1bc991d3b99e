"""From Pyomo blocks to plain data: each expression is analysed once, and evaluated with NumPy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block as PyomoBlock
from pyomo.core import Constraint, Expression, Param, RangeSet, Set, SetOf, Var
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.compiled import EXPRESSIONS, Part, Reference, Table
from hedgetree.services.optimization.conditions import Conditions, walk
from hedgetree.services.optimization.formulas import Datum, combined

Places = Mapping[int, tuple[str, int]]
"""Each variable's part and its position there, by the variable's id."""

_SUPPORTED = {PyomoBlock, Constraint, Expression, Param, RangeSet, Set, SetOf, Var}
_OPERATIONS: dict[type, str] = {
    numeric_expr.SumExpression: "sum",
    numeric_expr.ProductExpression: "product",
    numeric_expr.DivisionExpression: "quotient",
    numeric_expr.PowExpression: "power",
    numeric_expr.NegationExpression: "negative",
    numeric_expr.MaxExpression: "max",
    numeric_expr.MinExpression: "min",
    numeric_expr.Expr_ifExpression: "if",
    logical_expr.AndExpression: "and",
    logical_expr.OrExpression: "or",
    logical_expr.NotExpression: "not",
    relational_expr.EqualityExpression: "==",
    relational_expr.NotEqualExpression: "!=",
}
_ZERO = Datum.number(0.0)


def compile_parts(blocks: Mapping[str, Any], tree: ScenarioTree) -> tuple[Part, ...]:
    with np.errstate(all="ignore"):
        parts = tuple(compiler.part() for compiler in _compilers(blocks, tree))
    _mention_unused_expressions(blocks)
    return parts


def compile_expressions(blocks: Mapping[str, Any], tree: ScenarioTree) -> tuple[Part, ...]:
    """The linear expressions that have a name, as `CompiledModel.expressions`."""
    with np.errstate(all="ignore"):
        found = [compiler.expressions() for compiler in _compilers(blocks, tree)]
    return tuple(part for part in found if part.constraints)


def _compilers(blocks: Mapping[str, Any], tree: ScenarioTree) -> list["_PartCompiler"]:
    variables = {
        name: [v for v in block.component_data_objects(Var) if block.stands_for(v) is None]
        for name, block in blocks.items()
    }
    places = {id(v): (name, k) for name, own in variables.items() for k, v in enumerate(own)}
    return [_PartCompiler(name, b, variables[name], places, tree) for name, b in blocks.items()]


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
                    f"is only reported: if it is income or a cost, add it to {name}.cash"
                )


class _Row(NamedTuple):
    lower: Datum
    upper: Datum
    terms: dict[int, Datum]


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
        rows = {}
        for constraint in self.block.component_data_objects(Constraint, active=True):
            what = f"the constraint {self.name}.{constraint.name}"
            try:
                lower, body, upper = constraint.to_bounded_expression()
            except ValueError:
                raise InputError(
                    f"{what} has a variable in an outer bound: split it in two"
                ) from None
            rows[constraint.name] = self.row(lower, body, upper, what)
        return self.finished(rows, getattr(self.block, "cash", 0.0))

    def expressions(self) -> Part:
        """As a part of its own, to which the block's variables are references."""
        name, self.name, self.variables, rows = self.name, f"{self.name}{EXPRESSIONS}", [], {}
        for expression in self.block.component_data_objects(Expression):
            if expression.name == "cash" or expression.expr is None:
                continue
            try:
                rows[expression.name] = self.row(0.0, expression, None, f"{name}.{expression.name}")
            except InputError as error:
                progress.notice(f"an expression is not reported, because {error}")
        return self.finished(rows, 0.0)

    def row(self, lower: Any, body: Any, upper: Any, what: str) -> _Row:
        terms, constant = self.linear(body, what)
        low, high = (combined("difference", s, constant) for s in self.bounds(lower, upper, what))
        return _Row(low, high, terms)

    def finished(self, rows: Mapping[str, _Row], income: Any) -> Part:
        cash, fixed_cash = self.linear(income, f"{self.name}.cash")
        width = len(self.variables) + len(self.references)
        bounds = [self.variable_bounds(variable) for variable in self.variables]
        terms = [row.terms for row in rows.values()]
        return Part(
            name=self.name,
            nodes=self.block.tree_nodes,
            variables=tuple(variable.name for variable in self.variables),
            integer=np.array([variable.is_integer() for variable in self.variables], dtype=bool),
            lower=self.table([lower for lower, _ in bounds]),
            upper=self.table([upper for _, upper in bounds]),
            references=tuple(self.references),
            constraints=tuple(rows),
            row_lower=self.table([row.lower for row in rows.values()]),
            row_upper=self.table([row.upper for row in rows.values()]),
            term_rows=np.array([k for k, own in enumerate(terms) for _ in own], np.int64),
            term_columns=np.array([column for own in terms for column in own], np.int64),
            coefficients=self.table([each for own in terms for each in own.values()]),
            cash=self.table([*(cash.get(column, _ZERO) for column in range(width)), fixed_cash]),
            steps=self.block.stated_steps(),
        )

    def refuse_other_components(self) -> None:
        for component in self.block.component_objects(active=True):
            if component.ctype not in _SUPPORTED:
                raise InputError(
                    f"{self.name}.{component.name} is of the kind {component.ctype.__name__}, "
                    "which a part cannot hold: use variables, linear constraints and one "
                    "expression named cash, the part's income"
                )

    def table(self, entries: list[Datum]) -> Table:
        return Table.of_data(entries, len(self.block.tree_nodes))

    def variable_bounds(self, variable: Any) -> tuple[Datum, Datum]:
        what = f"the variable {self.name}.{variable.name}"
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(f"{what} is neither continuous nor integer: change its domain")
        if variable.fixed:
            return self.bounds(variable.value, variable.value, what)
        return self.bounds(variable.lower, variable.upper, what)

    def bounds(self, lower: Any, upper: Any, what: str) -> tuple[Datum, Datum]:
        return (
            self.number(-np.inf if lower is None else lower, what, -np.inf),
            self.number(np.inf if upper is None else upper, what, np.inf),
        )

    def linear(self, expression: Any, what: str) -> tuple[dict[int, Datum], Datum]:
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
        terms: dict[int, Datum] = {}
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            column = self.column(variable, what)
            factor = self.number(coefficient, what)
            terms[column] = combined("sum", terms[column], factor) if column in terms else factor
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

    def number(self, expression: Any, what: str, infinity: float = 0.0) -> Datum:
        """`expression` at every node; it must be finite, or equal to `infinity`."""
        datum = self.evaluated(expression)
        bad = np.flatnonzero(~np.isfinite(datum.value) & (datum.value != infinity))
        if len(bad) and len(self.block.tree_nodes):
            raise InputError(
                f"{what} has no finite value at {self.tree.describe(self.block.tree_nodes[bad[0]])}"
                ": look for a division by 0, or for data of a part that starts later"
            )
        return datum

    def evaluated(self, expression: Any) -> Datum:
        if not hasattr(expression, "is_expression_type"):
            return (
                Datum(value, None)
                if (value := np.float64(expression)).ndim
                else Datum.number(value)
            )
        if id(expression) in self.conditions.chosen:
            return self.conditions.chosen[id(expression)][1]
        if not expression.is_expression_type():
            found: Datum = self.block.datum_of(expression)
            return found
        data = [self.evaluated(argument) for argument in expression.args]
        if expression.is_named_expression_type():
            return data[0]
        if isinstance(expression, numeric_expr.UnaryFunctionExpression):
            return combined(expression.getname(), *data)
        if isinstance(expression, relational_expr.InequalityExpression):
            return combined("<" if expression.strict else "<=", *data)
        if isinstance(expression, relational_expr.RangedExpression):
            below, above = ("<" if strict else "<=" for strict in expression.strict)
            return combined("and", combined(below, *data[:2]), combined(above, *data[1:]))
        for kind, operation in _OPERATIONS.items():
            if isinstance(expression, kind):
                return combined(operation, *data)
        return Datum(expression._apply_operation([each.value for each in data]), None)
