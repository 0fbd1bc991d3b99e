"""Makes a solver's nearly whole numbers whole.

A solver takes 0.0000001 for 0. In x ≤ 1e9·on that lets 100 through, so rounding is not enough.
"""

from dataclasses import replace

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.solution import FEASIBILITY
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.optimum import Optimum, relative_gap
from hedgetree.services.optimization.program import LinearProgram


def made_whole(program: LinearProgram, found: Optimum, seconds: float) -> Optimum | None:
    """The best plan with the integers of `found` rounded, if there is one, and its own gap."""
    rounded = _rounded(program, found.values)
    plans = [rounded]
    if len(free := np.flatnonzero(~program.integer)):
        rows = np.flatnonzero(abs(program.matrix) @ ~program.integer)
        completed, rest = rounded.copy(), program.restricted(free, rows, rounded)
        try:
            completed[free] = highs.solve(rest, {"time_limit": seconds}).values
            plans.insert(0, completed)
        except SolveError as error:
            if error.reason != "infeasible":
                raise
    plans = [plan for plan in plans if program.worst_violation(plan)[0] <= FEASIBILITY]
    if not plans:
        return None
    values = min(plans, key=lambda plan: float(program.cost @ plan))
    objective = program.offset + float(program.cost @ values)
    bound = found.objective - found.gap * max(1.0, abs(found.objective))
    return replace(found, values=values, objective=objective, gap=relative_gap(objective, bound))


def fraction_error(program: LinearProgram, values: Floats) -> SolveError:
    violation, worst = program.worst_violation(_rounded(program, values))
    fault = f"breaks {worst} by {violation:.3g}" if violation else "is not proven optimal"
    return SolveError(
        f"the solver's plan {fault} once its integers are whole: make the coefficients of "
        "integer variables, as the M in x <= M * on, as small as the model allows"
    )


def _rounded(program: LinearProgram, values: Floats) -> Floats:
    return np.where(program.integer, np.round(values), values)
