"""The arithmetic in a general form's coefficients. It is interpreted, never run as code."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from hedgetree.services.domain.errors import InputError

_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def calculate(formula: float | str, symbols: Mapping[str, float]) -> float:
    """The value of a number, or of a text such as `(j == J) / alpha`."""
    if not isinstance(formula, str):
        return formula
    try:
        value = _value(_parsed(formula), symbols)
    except (SyntaxError, KeyError, RecursionError):
        raise InputError(
            f"the risk form's formula {formula!r} cannot be read: use numbers, "
            f"{', '.join(symbols)}, brackets, + - * / ** and comparisons"
        ) from None
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        where = ", ".join(f"{name} = {number:g}" for name, number in symbols.items())
        raise InputError(f"the risk form's formula {formula!r} has no value at {where}: change it")
    return value


@lru_cache(maxsize=256)
def _parsed(formula: str) -> ast.expr:
    return ast.parse(formula.strip(), mode="eval").body


def _value(node: ast.expr, symbols: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return float(symbols[name])
        case ast.UnaryOp(op=sign, operand=operand):
            return float(_OPERATIONS[type(sign)](_value(operand, symbols)))
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            return float(_OPERATIONS[type(sign)](_value(left, symbols), _value(right, symbols)))
    raise SyntaxError
