"""A risk functional as further variables and rows, which steps hand on to each other.

Guigues and Römisch, SIAM J. Optim. 22, 2012, treat the general case. Each named functional here
carries one number: the wealth that counts, above the threshold.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.risk import risk_share
from hedgetree.services.optimization.risk.form_file import FormFile, Formula, Term
from hedgetree.services.optimization.risk.formula import calculate
from hedgetree.services.optimization.risk.polyhedral import CONES
from hedgetree.services.optimization.risk.utility import Utility

WEALTH = "risk.wealth"
"""The name of the carried wealth."""


class Key(NamedTuple):
    """A variable at a step. Those of a functional belong to no part."""

    step: int
    part: str | None
    name: str


class Column(NamedTuple):
    """A variable that is `chosen` must be kept within reach; the others follow from rows."""

    key: Key
    lower: float
    upper: float
    cost: float
    chosen: bool


class Row(NamedTuple):
    """lower ≤ Σ terms + `cash` × the step's cash ≤ upper."""

    terms: Mapping[Key, float]
    lower: float
    upper: float
    cash: float


@dataclass
class Carried:
    """ρ is `worth` times the least expected cost of these columns. All else is money."""

    columns: dict[int, list[Column]] = field(default_factory=lambda: defaultdict(list))
    rows: dict[int, list[Row]] = field(default_factory=lambda: defaultdict(list))
    worth: float = 1.0

    def variable(
        self,
        step: int,
        name: str,
        cost: float = 0.0,
        cone: str = "free",
        chosen: bool = False,
    ) -> Key:
        key = Key(step, None, name)
        self.columns[step].append(Column(key, *CONES[cone], cost, chosen))
        return key

    def at_least(self, step: int, terms: Mapping[Key, float], floor: float = 0.0) -> None:
        self.rows[step].append(Row(terms, floor, np.inf, 0.0))

    def wealth(
        self,
        shares: list[float],
        added: Mapping[int, Key] | None = None,
    ) -> list[Key]:
        """At each step, the last one's, plus a share of the cash, plus what is `added` there."""
        keys: list[Key] = []
        for step, share in enumerate(shares):
            sources = [*keys[-1:], *([added[step]] if added and step in added else [])]
            keys.append(self.variable(step, WEALTH))
            terms = {keys[-1]: 1.0} | dict.fromkeys(sources, -1.0)
            self.rows[step].append(Row(terms, 0.0, 0.0, -share))
        return keys


def carried(risk: RiskSpec, risk_steps: Ints) -> Carried:
    """`risk_steps` are t_1 … t_J."""
    form, times, last = Carried(), risk_steps.tolist(), int(risk_steps[-1])
    whole = [1.0] * (last + 1)
    if risk.form is not None and risk.measure == "polyhedral":
        _GeneralForm(form, FormFile.checked(risk.form, "the risk form"), risk.tail, times).write()
        return form if risk_share(risk) else Carried()
    if not risk_share(risk):
        return form
    if risk.measure == "regret":
        missed = form.variable(last, "risk.missed", 1.0, "nonnegative")
        form.at_least(last, {missed: 1.0, form.wealth(whole)[last]: 1.0}, risk.target or 0.0)
        return form
    if risk.measure == "utility":
        utility, final = Utility.through(risk.utility), form.wealth(whole)[last]
        form.worth, loss = float(utility.slopes.max()) or 1.0, form.variable(last, "risk.loss", 1.0)
        for slope, intercept in zip(utility.slopes, utility.intercepts, strict=True):
            form.at_least(last, {loss: 1.0, final: slope / form.worth}, -intercept / form.worth)
        return form
    threshold = form.variable(0, "risk.threshold", 1.0, chosen=True)
    charged = times if risk.measure in ("rho2", "rho6") else [last]
    price = 1 / (risk.tail * (len(times) if risk.measure == "rho2" else 1))
    below = {step: form.variable(step, "risk.below", price, "nonnegative") for step in charged}
    if risk.measure == "rho4":
        # In the mean of wealth, a step's cash counts once for each risk time that is yet to come.
        whole = (1 - np.searchsorted(risk_steps, np.arange(last + 1)) / len(times)).tolist()
    # Under ρ6 a dip is paid for once: what was paid stays with the wealth.
    is_kept = risk.measure == "rho6" and last > 0
    wealth = form.wealth(whole, {0: threshold} | (below if is_kept else {}))
    for step, dip in below.items():
        form.at_least(step, {wealth[step]: 1.0} | ({} if is_kept else {dip: 1.0}))
    return form


class _GeneralForm:
    """The paper's (20). A sum over all earlier times is carried as a running total."""

    def __init__(self, form: Carried, file: FormFile, tail: float, times: list[int]) -> None:
        self.form, self.file, self.tail, self.steps = form, file, tail, [0, *times]
        self.keys: dict[tuple[str, int], Key] = {}
        self.totals: dict[str, list[Key]] = {}

    def value(self, formula: Formula, j: int, tau: int = 0) -> float:
        return calculate(
            formula, {"alpha": self.tail, "j": j, "J": len(self.steps) - 1, "tau": tau}
        )

    def times_of(self, names: list[str]) -> range:
        at_root = all(self.file.variables[name].at == "root" for name in names)
        return range(1) if at_root else range(1, len(self.steps))

    def write(self) -> None:
        for name, variable in self.file.variables.items():
            for j in self.times_of([name]):
                cost = self.value(variable.cost, j)
                self.keys[name, j] = self.form.variable(
                    self.steps[j], f"form.{name}", cost, variable.sign, chosen=True
                )
        wealth = self.form.wealth([1.0] * (self.steps[-1] + 1))
        for j, step in enumerate(self.steps[1:], 1):
            terms = self.terms(self.file.wealth, j) | {wealth[step]: -1.0}
            self.form.rows[step].append(Row(terms, 0.0, 0.0, 0.0))
        for row in self.file.constraints:
            low, high = (row.equals,) * 2 if row.equals is not None else (row.at_least, row.at_most)
            for j in self.times_of([Term.read(text).variable for text in row.terms]):
                lower = -np.inf if low is None else self.value(low, j)
                upper = np.inf if high is None else self.value(high, j)
                self.form.rows[self.steps[j]].append(Row(self.terms(row.terms, j), lower, upper, 0))

    def terms(self, stated: Mapping[str, Formula], j: int) -> dict[Key, float]:
        found: dict[Key, float] = defaultdict(float)
        for text, formula in stated.items():
            name, lag = Term.read(text)
            lag = j if self.file.variables[name].at == "root" else lag
            if lag is None and j > 1:
                factors = {self.value(formula, j, tau) for tau in range(1, j)}
                if len(factors) > 1:
                    raise InputError(
                        f"a lattice cannot carry the risk form's term {text}, whose coefficient "
                        "depends on tau: restate it, or solve the model with --tree"
                    )
                found[self.total(name)[j - 2]] += factors.pop()
            elif lag is not None and (name, j - lag) in self.keys:
                found[self.keys[name, j - lag]] += self.value(formula, j, lag)
        return dict(found)

    def total(self, name: str) -> list[Key]:
        if name not in self.totals:
            keys = self.totals[name] = []
            for j, step in enumerate(self.steps[1:-1], 1):
                terms = dict.fromkeys([*keys[-1:], self.keys[name, j]], -1.0)
                keys.append(self.form.variable(step, f"form.{name}[past]"))
                self.form.rows[step].append(Row(terms | {keys[-1]: 1.0}, 0.0, 0.0, 0.0))
        return self.totals[name]
