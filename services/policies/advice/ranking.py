"""Which runs can be compared, which is best out of sample, and which lie on a frontier."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.run_spec import flag
from hedgetree.services.domain.summaries import (
    GROUPS,
    EvaluationSummary,
    Figures,
    RunSummary,
    Summary,
)

R = TypeVar("R", bound=RunSummary)

_STUDENT = 2.093
"""The 97.5 % quantile of Student's t, for the 20 `GROUPS`."""
_ELSEWHERE = "it was evaluated on other scenarios, so evaluate"
_ROLES = ("tree", "scenarios", "portfolio", "model")


def tail_influence(wealth: Floats, chances: Floats, tail: float) -> Floats:
    """What each path adds to the error of the worst tail's mean (its influence function)."""
    order = np.argsort(wealth)
    edge = wealth[order[np.searchsorted(np.cumsum(chances[order])[:-1], tail)]]
    influence = np.minimum(wealth - edge, 0) / tail
    return np.asarray(chances * (influence - chances @ influence))


def tail_noise(final_wealth: Floats, chances: Floats, tail: float) -> Floats:
    """That influence, summed over each group of paths."""
    parts = tail_influence(final_wealth, chances, tail)
    return np.bincount(np.arange(len(parts)) % GROUPS, parts, GROUPS).astype(np.float64)


class Lead(NamedTuple):
    """How much more one strategy keeps in the worst tail than another on the same paths, and half
    of that difference's paired 95 % interval."""

    amount: float
    noise: float

    @classmethod
    def of(cls, one: Figures, other: Figures) -> "Lead":
        assert one.tail_noise is not None
        assert other.tail_noise is not None
        error = np.sqrt(GROUPS * np.var(one.tail_noise - other.tail_noise, ddof=1))
        return cls(one.worst_tail - other.worst_tail, float(_STUDENT * error))

    @property
    def is_tie(self) -> bool:
        return abs(self.amount) < max(self.noise, 1)

    @property
    def is_behind(self) -> bool:
        return self.amount < 0 and not self.is_tie


def floor_of(evaluations: Sequence[EvaluationSummary]) -> float | None:
    """The floor on cash that runs are ranked under: the highest of theirs that one of them keeps,
    or else the lowest."""
    floors = sorted({each.min_cash for each in evaluations if each.min_cash is not None})
    kept = [floor for floor in floors if not all(each.plan.breaks(floor) for each in evaluations)]
    return kept[-1] if kept else min(floors, default=None)


def best_first(evaluations: Sequence[EvaluationSummary]) -> list[EvaluationSummary]:
    """Those on enough fresh scenarios lead, and of them those that keep the floor; if none does,
    the nearest. Of equals, the earlier run comes first."""
    floor = floor_of(evaluations)
    is_kept = not all(each.plan.breaks(floor) for each in evaluations)

    def place(each: EvaluationSummary) -> tuple[Any, ...]:
        miss = each.plan.breaks(floor) if is_kept else -each.plan.lowest_cash
        return not each.measures_risk, not each.fresh, miss, -each.plan.worst_tail, each.run

    return sorted(evaluations, key=place)


@dataclass(frozen=True, eq=False)
class Ranking(Generic[R]):
    """Runs that were evaluated alike, best first, and their evaluations."""

    runs: tuple[R, ...]
    evaluations: tuple[EvaluationSummary, ...]

    @property
    def floor(self) -> float | None:
        return floor_of(self.evaluations)


def rankings(runs: Sequence[R]) -> list[Ranking[R]]:
    """Those on enough fresh scenarios lead, and otherwise they stand in the order of the runs."""
    by_number, groups = {run.number: run for run in runs}, defaultdict(list)
    for run in runs:
        if found := run.evaluation:
            alike = found.measures_risk, found.fresh, found.basis, repr(run.spec.terms)
            groups[alike].append(found)
    ordered = (best_first(groups[key]) for key in sorted(groups, key=lambda k: k[:2], reverse=True))
    return [Ranking(tuple(by_number[e.run] for e in group), tuple(group)) for group in ordered]


def why_apart(run: RunSummary, best: RunSummary) -> str:
    """Why a run is not ranked with the `best` of a ranking, and how it could be."""
    theirs, ours = run.evaluation, best.evaluation
    if (run.model or best.model) and run.subject != best.subject:
        return "an own model is ranked only beside runs of the same version"
    if theirs is None or ours is None:
        return "only evaluated runs are ranked, so use 'hedgetree run evaluate'"
    for name, value in best.spec.terms.items():
        if run.spec.terms[name] != value:
            how = f"without {flag(name)}" if value is None else f"with {flag(name)} {value}"
            return f"its {flag(name)} is not the same, so solve it again {how}"
    if [line.answer() for line in run.held] != [line.answer() for line in best.held]:
        return "it starts from other positions, so solve both from the same book"
    if (theirs.scenarios, theirs.count, theirs.seed) != (ours.scenarios, ours.count, ours.seed):
        if ours.seed is not None and (theirs.count, theirs.seed) != (ours.count, ours.seed):
            return f"{_ELSEWHERE} it with --count {ours.count} --seed {ours.seed}"
        return f"{_ELSEWHERE} both with the same --scenarios"
    if run.model:
        return "other paths are infeasible for it, so its figures leave out others"
    if run.subject != best.subject:
        return f"its portfolio is another, so solve it again with --portfolio {best.subject}"
    return "it rests on other prices or deals, so solve both on the same scenarios and book"


@dataclass(frozen=True, eq=False)
class FrontierPoint(Summary):
    """A run is `efficient` unless another has at least a euro more expected wealth or less risk,
    in sample, and is no worse in the other. `evaluated` has its figures out of sample."""

    run: RunSummary
    expected_wealth: float
    risk: float
    efficient: bool
    evaluated: Figures | None

    def answer(self) -> dict[str, Any]:
        run, own = self.run.answer(), super().answer()
        named = (f"{role}{end}" for role in _ROLES for end in ("", "_version"))
        del own["run"]
        aim = ("risk_measure", "tail", "weight", "min_cash", "lowest_cash", "options")
        return {key: run[key] for key in ("id", *named, *aim)} | own


def frontiers(runs: Iterable[RunSummary]) -> list[list[FrontierPoint]]:
    """The mean-risk frontier of each problem among the solved runs, in order of weight."""
    curves = defaultdict(list)
    for run in runs:
        if run.expected_wealth is not None and run.risk is not None:
            curves[run.records, run.spec.problem].append((run, run.expected_wealth, run.risk))
    return [_frontier(sorted(curve, key=lambda p: p[0].weight)) for curve in curves.values()]


def _frontier(curve: list[tuple[RunSummary, float, float]]) -> list[FrontierPoint]:
    ranked = [r for r in rankings([run for run, _, _ in curve]) if r.evaluations[0].is_telling]
    alike = max((each.evaluations for each in ranked), key=len, default=())
    fresh, points = {each.run: each.plan for each in alike}, []
    for run, wealth, risk in curve:
        gains = [
            (their_wealth - wealth, risk - their_risk) for _, their_wealth, their_risk in curve
        ]
        least = 1e-6 * max(abs(wealth), abs(risk), 1.0) if run.model else 1.0
        is_beaten = any(min(gain) > -1e-6 and max(gain) > least for gain in gains)
        points.append(FrontierPoint(run, wealth, risk, not is_beaten, fresh.get(run.number)))
    return points


@dataclass(frozen=True, eq=False)
class TradeOff(Summary):
    """What cash on the way costs in final risk: runs on the same fresh scenarios, by their lowest
    cash there. Each of the `curves` has the runs that differ in their floor alone."""

    curves: Sequence[Sequence[RunSummary]]
    evaluation: EvaluationSummary
    """One of theirs, for the baselines."""

    def answer(self) -> dict[str, Any]:
        found = self.evaluation
        baselines = {name: each for name, each in found.strategies.items() if name != "plan"}
        runs = [run.number for curve in self.curves for run in curve]
        return {"runs": runs, "count": found.count, "tail": found.tail} | baselines


def trade_offs(runs: Sequence[RunSummary]) -> list[TradeOff]:
    """One for each ranking on fresh scenarios with margin calls, in which some run has a floor."""
    found = []
    for ranking in rankings(runs):
        first = ranking.evaluations[0]
        if ranking.floor is not None and first.is_telling and first.is_whole_plan:
            curves = defaultdict(list)
            pairs = zip(ranking.runs, ranking.evaluations, strict=True)
            for run, _ in sorted(pairs, key=lambda pair: pair[1].plan.lowest_cash):
                curves[run.records, replace(run.spec, min_cash=None).problem].append(run)
            found.append(TradeOff(list(curves.values()), first))
    return found
