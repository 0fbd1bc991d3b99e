"""Wealth on a tree: the cash of each stretch accumulates, and risk is measured on the sums."""

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.lineage import Stretches
from hedgetree.services.optimization.mean_risk import MeanRisk, Wealth
from hedgetree.services.optimization.optimum import PROVEN, Optimum
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.optimization.risk import functional
from hedgetree.services.optimization.risk.base import picker


class TreeProgram(MeanRisk):
    """The paper's (2), with one column for the wealth at the end of each stretch.

    The stretches' cash is `fixed_cash + cash @ x`, for the columns x of `program`.
    """

    def __init__(
        self,
        program: LinearProgram,
        cash: sparse.csr_array,
        fixed_cash: Floats,
        stretches: Stretches,
        risk: RiskSpec,
        unit: float,
    ) -> None:
        count, first = stretches.count, program.width
        self._stretches, self._unit = stretches, unit
        self._wealth_rows = slice(program.height, program.height + count)
        before = picker(np.maximum(stretches.parent, 0), count, stretches.parent >= 0)
        gains = sparse.hstack([-cash / unit, sparse.eye_array(count, format="csr") - before], "csr")
        program = program.with_columns("wealth", count)
        program = program.with_rows("wealth_balance", gains, fixed_cash / unit, fixed_cash / unit)
        if risk.min_cash is not None and stretches.floor:
            program = _with_floor(program, first, stretches.floor, risk, risk.min_cash / unit)
        ends = stretches.of_node[stretches.measured]
        measured = placed(picker(ends, count, unit), first, program.width)
        wealth = Wealth(stretches.risk_nodes, measured, np.zeros(len(ends)), unit)
        super().__init__(program, wealth, risk)

    def cash_weights(self, duals: Floats) -> Floats:
        """By how much one more unit of cash in each stretch lowers the objective."""
        return -duals[self._wealth_rows] / self._unit

    def node_risk_weights(self, optimum: Optimum) -> NodeValues:
        return NodeValues(self._stretches.measured, self.risk_weights(optimum))


def _with_floor(
    program: LinearProgram, first: int, marks: Stretches, risk: RiskSpec, floor: float
) -> LinearProgram:
    """ρ6 ≤ −floor at the marks. The stretches' wealth is in the columns from `first` on."""
    form, width = functional(risk.of_cash).linear_form(marks.risk_nodes), program.width
    wealth = placed(form.wealth @ picker(marks.of_node[marks.measured], marks.count), first, width)
    program = program.with_columns("lowest_cash", len(form.cost), form.lower, form.upper)
    program = program.with_rows("lowest_cash", sparse.hstack([wealth, form.matrix], "csr"), 0.0)
    return program.with_rows(
        "min_cash", placed(form.cost[None], width, program.width), upper=-floor
    )


def _amount(risk: float) -> str:
    return f"{risk:,.2f}" if abs(risk) >= 100 else f"{risk:.6g}"


def limit_error(risk: RiskSpec, least: float, gap: float = 0.0) -> SolveError:
    who = "any plan reaches" if gap <= PROVEN else "was found"
    return SolveError(
        f"no plan keeps the risk at or below {_amount(risk.limit or 0.0)}: the least that {who} "
        f"is {_amount(least)}, so raise the limit to that or more",
        "infeasible",
    )
