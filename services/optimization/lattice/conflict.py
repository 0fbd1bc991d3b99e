"""Why a model is infeasible on its lattice, in the model's own names."""

from dataclasses import replace
from typing import Any

import numpy as np

from hedgetree.services.domain.errors import SolveError
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.lattice.batch import Batch
from hedgetree.services.optimization.lattice.cuts import needs
from hedgetree.services.optimization.lattice.recursion import Recursion, Shortage
from hedgetree.services.optimization.program import Label, Labels

_SHOWN = 4
_REMEDY = (
    "A lattice recombines the scenarios, so its worst path may be worse than any of them: let such "
    "a constraint be missed at a price"
)


class Causes:
    """Remembers, for each step, the constraints at or after it that have cut something off."""

    def __init__(self, recursion: Recursion) -> None:
        self._recursion, self._stages = recursion, recursion.stages
        self._latest: dict[int, str] = {}

    def _where(self, step: int, source: int) -> str:
        states, scenarios = self._recursion.lattice.states[step], self._stages.fan.scenarios
        if not step:
            return "step 0"
        if source >= len(states):
            return scenarios.describe(source - len(states), step)
        pairs = zip(states.features, states.centres[source], strict=True)
        values = [f"{name} {value:.6g}" for (name, lag), value in pairs if not lag][:_SHOWN]
        return f"step {step} (state {source}: {', '.join(values)})"

    def note(self, step: int, source: int, short: Shortage, index: int) -> None:
        """A cut that rests on the next step's cuts has their cause."""
        stage = self._stages[step]
        if short.answers.pull[index].any() and step + 1 in self._latest:
            self._latest[step] = self._latest[step + 1]
            return
        binding = np.flatnonzero(
            np.abs(short.answers.duals[index, : len(stage.constraints)]) > 1e-9
        )
        names = [self._constraint(step, row) for row in binding[:_SHOWN]]
        self._latest[step] = f"{', '.join(names) or 'the bounds'} at {self._where(step, source)}"

    def _constraint(self, step: int, row: int) -> str:
        return ".".join(filter(None, self._stages[step].constraints[row]))

    def error(self, step: int, source: int, batch: Batch) -> SolveError:
        """For a program that is infeasible whatever it receives."""
        stage, where = self._stages[step], self._where(step, source)
        program = replace(batch, planes=needs(batch.planes)).program(0)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[: stage.received], upper[: stage.received] = -np.inf, np.inf

        def row(k: int) -> Label:
            is_own = k < len(stage.constraints)
            text = (
                self._constraint(step, k) if is_own else self._latest.get(step + 1, "a later step")
            )
            return Label(text, lambda: text)

        def column(k: int) -> Label:
            text = ".".join(filter(None, stage.keys[k][1:])) if k < len(stage.keys) else "the cuts"
            return Label(text, lambda: text)

        labels: dict[str, Any] = {
            "rows": Labels(((program.height, row),)),
            "columns": Labels(((program.width, column),)),
        }
        found = "no plan meets all constraints"
        try:
            highs.solve(
                replace(program, cost=0 * program.cost, lower=lower, upper=upper, **labels), {}
            )
        except SolveError as error:
            found = "; ".join(dict.fromkeys(str(error).split("; ")))
            found = found.replace("the bounds of the initial", "the initial value")
        remedy = f". {_REMEDY}" if step + 1 in self._latest else ""
        return SolveError(f"the model is infeasible at {where}: {found}{remedy}", "infeasible")

    def unsettled(self) -> SolveError:
        cause = self._latest[max(self._latest)] if self._latest else "its constraints"
        return SolveError(f"no policy was found that always meets {cause}. {_REMEDY}")
