"""`Expr_if` on data, which Pyomo takes for nonlinear because it cannot tell the branch."""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core import Param, Reals
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.repn.standard_repn import generate_standard_repn

from hedgetree.services.optimization.formulas import Datum, combined


class Conditions(ExpressionReplacementVisitor):  # type: ignore[misc]
    """Rewrites each as a linear expression whose coefficients are chosen node by node.

    `evaluated` gives an expression's value at every node. It must look a coefficient up in
    `chosen`, by its id.
    """

    def __init__(self, evaluated: Callable[[Any], Datum]) -> None:
        super().__init__()
        self._evaluated = evaluated
        self.chosen: dict[int, tuple[Any, Datum]] = {}

    def linear_form(self, expression: Any) -> Any:
        """Pyomo's standard form of `expression`."""
        has_condition = any(isinstance(item, Expr_ifExpression) for item in walk(expression))
        return _form(self.walk_expression(expression) if has_condition else expression)

    def exitNode(self, node: Any, data: Any) -> Any:  # noqa: N802
        node = super().exitNode(node, data)
        if not isinstance(node, Expr_ifExpression):
            return node
        condition, *branches = node.args
        forms = [_form(branch) for branch in branches]
        if _has_variables(condition) or not all(form.is_linear() for form in forms):
            return node
        holds = self._evaluated(condition)
        total = self._choice(holds, *(form.constant for form in forms))
        for side, form in enumerate(forms):
            for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
                total += self._choice(holds, *((0, factor) if side else (factor, 0))) * variable
        return total

    def _choice(self, holds: Any, then: Any, otherwise: Any) -> Any:
        coefficient = Param(mutable=True, within=Reals)
        coefficient.construct()
        values = combined("if", holds, self._evaluated(then), self._evaluated(otherwise))
        self.chosen[id(coefficient)] = coefficient, values
        return coefficient


def _form(expression: Any) -> Any:
    return generate_standard_repn(expression, compute_values=False, quadratic=False)


def walk(expression: Any) -> Iterator[Any]:
    pending = [expression]
    while pending:
        yield (item := pending.pop())
        if getattr(item, "is_expression_type", bool)():
            pending += item.args


def _has_variables(expression: Any) -> bool:
    variables = (item for item in walk(expression) if getattr(item, "is_variable_type", bool)())
    return not all(variable.fixed for variable in variables)
