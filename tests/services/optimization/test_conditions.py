import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if

from hedgetree.services.domain.errors import InputError
from support.own_models import NEUTRAL, example


def earnings(cash):
    """The best cash at three nodes whose data are 0, 2 and 4."""

    def build(model):
        part = model.part("p", steps=1)
        data = part.data(np.array([0.0, 2.0, 4.0]))
        part.x, part.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 10))
        part.cash = pyo.Expression(expr=cash(data, part.x, part.y))

    return example("farmer", build).solve(NEUTRAL).cash[1:].tolist()


@pytest.mark.parametrize(
    ("cash", "expected"),
    [
        (lambda d, x, y: Expr_if(d >= 2, 5, -1) * x, [0, 5, 5]),
        (lambda d, x, y: Expr_if(d > 2, 3 * x + 1, y - x), [10, 10, 4]),
        (lambda d, x, y: Expr_if(d == 0, 7 * x, x / d), [7, 0.5, 0.25]),
        (lambda d, x, y: Expr_if(d, Expr_if(d < 3, x, y), 2), [2, 1, 10]),
        (lambda d, x, y: Expr_if(pyo.inequality(0, d, 4, strict=True), x, 0), [0, 1, 0]),
        (lambda d, x, y: Expr_if(pyo.lor(d <= 0, d >= 4), x, 0), [1, 0, 1]),
        (lambda d, x, y: x + abs(Expr_if(d >= 2, -d, 9)), [10, 3, 5]),
    ],
)
def test_a_condition_on_data_is_decided_at_each_node(cash, expected):
    assert earnings(cash) == pytest.approx(expected)


def test_a_condition_on_a_variable_is_not_linear():
    with pytest.raises(InputError, match="not linear"):
        earnings(lambda d, x, y: Expr_if(x >= d, 1, 0))
