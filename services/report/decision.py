"""The first screen: which run to follow, why, what to trade, and what to beware of."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from hedgetree.services.policies.advice import measures_risk, whose_prices
from hedgetree.services.report import wording
from hedgetree.services.report.content import HedgeEvent, Interval, Ranking, Report, Run
from hedgetree.services.report.processes import weighted_quantiles
from hedgetree.services.report.wording import money, percent

FEWEST_TAIL_SCENARIOS = 10


@dataclass(frozen=True, eq=False)
class Decision:
    """`orders` has the rows of the order sheet by profile. `usual` holds 90 % of final wealth."""

    run: Run
    ranking: Ranking | None
    is_endorsed: bool
    headline: str
    reason: str
    cautions: tuple[str, ...]
    orders: dict[str, list[Mapping[str, Any]]]
    prices: str
    usual: Interval | None
    hedge: HedgeEvent | None


def decisions(report: Report) -> list[Decision]:
    """One for each ranking; without any, one for the first solved run."""
    if report.rankings:
        return [_decision(report, ranking.runs[0], ranking) for ranking in report.rankings]
    return [_decision(report, run, None) for run in report.runs if run.result][:1]


def _decision(report: Report, run: Run, ranking: Ranking | None) -> Decision:
    usual, evaluation = None, run.evaluation
    if evaluation:
        wealth, levels = evaluation.plan.final_wealth, np.array([0.05, 0.95])
        low, high = weighted_quantiles(wealth, evaluation.probabilities, levels)
        usual = float(low), float(high)
    is_endorsed = bool(ranking and _is_telling(run) and not ranking.volume_is_better)
    headline, reason = _verdict(run, ranking) if ranking else _no_verdict(run)
    events = [event for event in report.hedge_events if event.run == run.number]
    assert run.result is not None
    sheet = run.result.orders
    return Decision(
        run,
        ranking,
        is_endorsed,
        headline,
        reason,
        tuple(_cautions(report, run, ranking)),
        {profile: list(rows) for profile, rows in groupby(sheet, lambda row: row["profile"])},
        whose_prices(sheet) if any(row["trade"] for row in sheet) else "",
        usual,
        events[-1] if events else None,
    )


def _is_telling(run: Run) -> bool:
    found = run.evaluation
    return bool(
        found and found.is_fresh and measures_risk({"count": found.count, "tail": run.tail})
    )


def _no_verdict(run: Run) -> tuple[str, str]:
    name = f"Run {run.number} ({wording.method(run)})"
    if run.kind == "model":
        return f"{name} is solved", (
            "Only a portfolio can be evaluated on fresh scenarios. Every figure here holds on the "
            "model's own tree, in its own units, and the real risk may be larger."
        )
    return f"{name} is not evaluated: its real risk is unknown", (
        f"No run is recommended. On {wording.basis(run)} a plan looks safer than it is: run "
        f"'hedgetree run evaluate {run.number}' and report again before you trade."
    )


def _verdict(run: Run, ranking: Ranking) -> tuple[str, str]:
    evaluation, name = run.evaluation, f"run {run.number} ({wording.method(run)})"
    assert evaluation is not None
    worst, trial = f"the worst {percent(run.tail)}", wording.trial(run)
    reason = f"It is judged by {worst} of {trial}, with no other run beside it."
    if len(ranking.runs) > 1:
        second = ranking.runs[1]
        assert second.evaluation is not None
        lead = evaluation.plan.worst_tail - second.evaluation.plan.worst_tail
        reason = (
            f"Of {len(ranking.runs)} runs, run {run.number} keeps the most wealth in {worst} of "
            f"{trial}, {_margin(lead)} run {second.number}."
        )
    if run.has_futures:
        gain = ranking.lead_over("volume")
        low, high = evaluation.ratio_interval or (0, 0)
        noise = ", which may be sampling noise" if gain and low < 1 < high else ""
        reason += f" There it is {_margin(gain)} the volume hedge{noise}."
    if not evaluation.is_fresh:
        return f"No recommendation: {name} was tested only on scenarios it has seen", reason
    if not _is_telling(run):
        return f"No recommendation: {name} was tested on too few scenarios", reason
    if ranking.volume_is_better:
        return f"The volume hedge does better than the best plan, {name}", reason
    return f"Recommended: {name}", reason


def _margin(lead: float) -> str:
    if abs(lead) < 1:
        return "level with"
    return f"{money(abs(lead))} {'ahead of' if lead > 0 else 'behind'}"


def _evaluation_cautions(ranking: Ranking) -> Iterator[str]:
    run = ranking.runs[0]
    evaluation, worst = run.evaluation, f"the worst {percent(run.tail)}"
    assert evaluation is not None
    if not evaluation.is_fresh:
        yield (
            f"The scenarios are not fresh: the run was planned on {evaluation.scenarios}, so the "
            "real risk is likely larger."
        )
    if not evaluation.is_whole_plan:
        yield (
            "Only today's trades were evaluated, held until delivery: these scenarios have no "
            "model to give later forward prices."
        )
    if evaluation.count * run.tail < FEWEST_TAIL_SCENARIOS:
        yield f"Fewer than {FEWEST_TAIL_SCENARIOS} scenarios lie in {worst}: the figures are rough."
    if (lead := ranking.lead_over("unhedged")) < 0:
        yield f"In {worst}, no hedge at all keeps {money(-lead)} more than this run."
    if evaluation.plan.lowest_cash <= -1:
        yield (
            f"The plan needs credit: on the way, cash falls to {money(evaluation.plan.lowest_cash)}"
            f" on average in {worst} of scenarios.{_solvent(ranking)}"
        )
    if evaluation.unmet_heat >= 0.05:
        yield f"The plant cannot deliver {evaluation.unmet_heat:,.1f} MWh of heat, on average."


def _solvent(ranking: Ranking) -> str:
    """What it costs to do without credit."""
    for run in ranking.runs:
        if run.evaluation and run.evaluation.plan.lowest_cash >= 0:
            shortfall = money(run.evaluation.plan.shortfall)
            return f" Run {run.number} needs none, but has a shortfall of {shortfall}."
    return ""


def _cautions(report: Report, run: Run, ranking: Ranking | None) -> Iterator[str]:
    if run.ignores_book:
        yield (
            "The hedge book holds other positions than this run started from: solve again with "
            "--from-book, or you may hedge twice."
        )
    if ranking:
        yield from _evaluation_cautions(ranking)
    for caution in run.result.cautions if run.result else ():
        yield f"{caution[0].upper()}{caution[1:]}."
    if run.has_fixed_fuel:
        yield "Fuel risk is not counted: the portfolio has plant that burns fuel at a fixed cost."
    if run.is_pruned:
        yield "This run's later decisions were pruned: solve it again to follow it."
    solved = sum(each.result is not None for each in report.runs)
    if others := solved - (len(ranking.runs) if ranking else 1):
        why = "not evaluated alike" if ranking else "there is no evaluation to rank by"
        yield f"Not ranked against {wording.counted(others, 'other run')} in this report: {why}."
    if unsolved := len(report.runs) - solved:
        yield f"{wording.counted(unsolved, 'run has', 'runs have')} no solution: see the table."
