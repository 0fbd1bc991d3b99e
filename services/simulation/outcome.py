"""What a strategy came to on many paths, and how sure each figure is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import stdtrit

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.summaries import GROUPS, Amounts, Interval
from hedgetree.services.optimization.risk import average_value_at_risk, functional, objective

FIGURES = tuple(each.name for each in fields(Amounts))
CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Record:
    """One strategy, path by path. `wealth` is (paths, risk times).

    `steadied` has the same expectation as final wealth, and less noise.
    """

    wealth: Floats
    steadied: Floats
    lowest_cash: Floats
    largest_margin_call: Floats

    @classmethod
    def joined(cls, parts: Sequence["Record"]) -> "Record":
        return cls(
            *(np.concatenate([getattr(p, item.name) for p in parts]) for item in fields(cls))
        )

    def at(self, columns: Ints) -> "Record":
        """The record at some of its risk times."""
        return replace(self, wealth=self.wealth[:, columns])


@dataclass(frozen=True, eq=False)
class Outcome(Amounts):
    """`intervals` has the 95 % confidence interval of each amount."""

    intervals: Mapping[str, Interval]
    final_wealth: Floats

    @property
    def interval(self) -> Interval:
        return self.intervals["shortfall"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Figures from all paths, and again with each group of paths left out, (groups, figures)."""

    record: Record
    figures: Floats
    replicates: Floats

    @classmethod
    def of(cls, record: Record, probabilities: Floats, risk: RiskSpec) -> "Estimate":
        count = len(probabilities)
        groups = min(GROUPS, count)
        whole = _figures(record, probabilities, risk)
        members = [np.arange(count) % groups == group for group in range(groups)]
        if groups == 1:
            replicates = whole[None]
        elif risk.measure == "polyhedral":
            # Each figure costs a linear program here. To first order, leaving a group out moves
            # a figure away from the group's own by 1 / (groups − 1) of their difference.
            own = np.array([_figures(record, probabilities * m, risk) for m in members])
            replicates = whole + (whole - own) / (groups - 1)
        else:
            replicates = np.array([_figures(record, probabilities * ~m, risk) for m in members])
        return cls(record, whole, replicates)

    def outcome(self) -> Outcome:
        intervals = dict(zip(FIGURES, map(_interval, self.figures, self.replicates.T), strict=True))
        figures = dict(zip(FIGURES, self.figures.tolist(), strict=True))
        return Outcome(
            **figures, intervals=intervals, final_wealth=self.record.wealth[:, -1].copy()
        )

    def shortfall_ratio(self, other: "Estimate") -> tuple[float, Interval] | tuple[None, None]:
        """This shortfall over the other's on the same paths, if the other has one."""
        column = FIGURES.index("shortfall")
        if min(other.figures[column], *other.replicates[:, column]) < 0.01:
            return None, None
        ratio = float(self.figures[column] / other.figures[column])
        return ratio, _interval(ratio, self.replicates[:, column] / other.replicates[:, column])


def _figures(record: Record, weights: Floats, spec: RiskSpec) -> Floats:
    kept = weights > 0
    chances = weights[kept] / weights.sum()

    def worst_mean(values: Floats) -> float:
        return -average_value_at_risk(values[kept], chances, spec.tail)

    expected = float(chances @ record.steadied[kept])
    is_neutral = spec.measure == "neutral"
    risk = -expected if is_neutral else functional(spec).evaluate(record.wealth[kept], chances)
    shortfall = expected - worst_mean(record.wealth[:, -1])
    cash = worst_mean(record.lowest_cash), -worst_mean(-record.largest_margin_call)
    return np.array([expected, risk, shortfall, *cash, objective(spec, risk, expected)])


def _interval(estimate: float, replicates: Floats) -> Interval:
    """The delete-a-group jackknife, with Student's t."""
    freedom = max(len(replicates) - 1, 1)
    half = stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(freedom * replicates.var())
    return float(estimate - half), float(estimate + half)
