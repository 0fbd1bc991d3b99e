"""A run's verdict and cautions, as the terminal, the report, the site and an approval give them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hedgetree.services.domain.summaries import (
    FEWEST_TAIL_SCENARIOS,
    METHODS,
    EvaluationSummary,
    RunSummary,
    Verdict,
)
from hedgetree.services.domain.words import counted, money, number, percent, rough
from hedgetree.services.policies.advice.ranking import Lead, floor_of, rankings, why_apart

TOO_KIND = 1.5
"""How many times its own shortfall a run must show on fresh scenarios to earn a warning."""
_MEASURES = {"neutral": "risk-neutral", "avar": "AVaR", "rho2": "ρ2", "rho4": "ρ4", "rho6": "ρ6"}


def method(run: RunSummary) -> str:
    """`tree, AVaR, corridor 90–110 %`."""
    parts = [METHODS[run.approach], _MEASURES.get(run.risk_measure, run.risk_measure)]
    if run.approach == "volume":
        return parts[0]
    if run.corridor:
        parts.append(f"corridor {100 * run.corridor[0]:.4g}–{percent(run.corridor[1])}")
    if run.min_cash is not None:
        parts.append(f"floor {money(run.min_cash)}")
    return ", ".join(parts)


def trial(evaluation: EvaluationSummary) -> str:
    """`2,000 fresh scenarios`."""
    return counted(evaluation.count, f"{'fresh' if evaluation.fresh else 'already seen'} scenario")


def judged(run: RunSummary) -> RunSummary:
    """The run with its `warnings`, and with the verdict on it alone."""
    found, own, warnings = run.evaluation, max(run.shortfall or 0, 0), []
    too_kind = bool(found and found.measures_risk and found.plan.interval[0] > TOO_KIND * own + 1)
    if found and run.model:
        warnings = list(_promised_more(run, found))
        too_kind = bool(warnings)
    elif found and too_kind:
        warnings.append(
            f"run {run.number}'s own figure is far too kind: its shortfall is {number(own)} EUR "
            f"where it was optimised, but {number(found.plan.shortfall)} EUR on the evaluation's "
            "scenarios"
        )
    elif found and not found.measures_risk:
        warnings.append(
            "the evaluation's worst tail holds less than one scenario, so it measures no risk. To "
            f"judge the run on what really happened, see 'hedgetree run review {run.number}'"
        )
    run = replace(run, warnings=warnings, too_kind=too_kind, gain_in_words=_gain(run))
    return replace(run, verdict=_verdict(run, ()))


def _promised_more(run: RunSummary, found: EvaluationSummary) -> Iterator[str]:
    """The own figures of an own model have noise too, so it takes twice the interval."""
    for name, sign in (("expected_wealth", 1), ("risk", -1)):
        own, real, (low, high) = (
            getattr(run, name),
            getattr(found.plan, name),
            found.plan.intervals[name],
        )
        if found.measures_risk and sign * (own - real) > high - low + 0.02 * abs(own) + 1e-6:
            yield (
                f"run {run.number}'s own figure is too kind: its {name.replace('_', ' ')} is "
                f"{rough(own)} where it was optimised, but {rough(real)} on the evaluation's "
                "scenarios"
            )
            return


def _gain(run: RunSummary) -> str | None:
    """What today's orders gain over keeping the book, or why there are none."""
    if run.gain is None or not run.has_futures:
        return None
    if not run.orders:
        if run.approach == "volume":
            return "Nothing to do: no listed product brings the book nearer to the volume hedge."
        return "Nothing to do: no order gains more than its fees and than chance would show."
    held = "in the objective, on the run's own scenarios, after fees and with both held to delivery"
    if run.gain >= 0:
        return f"Today's orders gain {money(run.gain)} over keeping the book: {held}."
    why = "" if run.approach == "volume" else " They serve a bound, or the plan's later trades."
    return f"Today's orders lose {money(-run.gain)} beside keeping the book: {held}.{why}"


def verdicts(runs: Sequence[RunSummary]) -> list[Verdict]:
    """On the best run of each ranking; without any, on the first solved run."""
    solved, found = [run for run in runs if run.is_solved], []
    for ranked in [each.runs for each in rankings(runs)] or [(run,) for run in solved[:1]]:
        best, apart = ranked[0], defaultdict(list)
        verdict = _verdict(best, ranked) if best.evaluation else best.verdict
        assert verdict is not None
        for run in (run for run in solved if run not in ranked):
            apart[why_apart(run, best)].append(str(run.number))
        more = [f"not ranked against run {', '.join(some)}: {why}" for why, some in apart.items()]
        if failed := [str(run.number) for run in runs if not run.is_solved]:
            more.append(f"there is no solution for run {', '.join(failed)}")
        found.append(replace(verdict, cautions=[*verdict.cautions, *more]))
    return found


def _verdict(run: RunSummary, ranked: Sequence[RunSummary]) -> Verdict:
    """`ranked` are the runs that it leads. Without them it is not called recommended."""
    found, name = run.evaluation, f"{run.number} ({method(run)})"
    rivals = [each.evaluation for each in ranked or [run] if each.evaluation]
    floor = floor_of(rivals)
    cautions = [*_cautions(run, ranked, floor)]
    if found is None:
        return Verdict(run.number, False, False, *_unevaluated(run, f"Run {name}"), cautions)
    if run.model:
        return Verdict(run.number, False, False, *_of_model(run, found, ranked), cautions)
    volume, is_short = found.strategies["volume"], found.plan.breaks(floor)
    lead, has_rival = Lead.of(found.plan, volume), bool(found.volume_hedge) and found.measures_risk
    has_rival &= run.approach != "volume"
    is_beaten = has_rival and not volume.breaks(floor) and (lead.is_behind or is_short)
    # Without a model no margin is called before delivery, so every floor seems to hold.
    if is_blind := floor is not None and not found.is_whole_plan and run.has_futures:
        floor, is_beaten = None, False
    reason = _among(found, rivals, floor)
    if has_rival:
        reason += f" It {_standing(lead, 'the volume hedge')}"
        if floor is not None:
            keeps = "keeps the floor" if volume.keeps(floor) else "may miss the floor"
            keeps = "breaks the floor" if volume.breaks(floor) else keeps
            reason += f", which {keeps} with a lowest cash of {money(volume.lowest_cash)}"
        reason += "."
    if (kept := found.strategies.get("keep")) and run.book_positions and found.measures_risk:
        later = "" if run.orders else "With its later trades, it"
        reason += f" {later or 'It'} {_standing(Lead.of(found.plan, kept), 'the book as it is')}."
    if not found.fresh:
        headline = f"No recommendation: run {name} was tested only on scenarios it has seen"
    elif not found.measures_risk:
        headline = f"No recommendation: run {name} was tested on too few scenarios"
    elif is_blind:
        headline = f"No recommendation: these scenarios cannot test a floor for run {name}"
        reason += (
            " Their forward prices never move, so its lowest cash here leaves out the margin "
            "calls: evaluate it on scenarios from 'hedgetree scenarios sample'."
        )
    elif is_beaten:
        headline = (
            f"The volume hedge does better than {'the best plan, ' if ranked else ''}run {name}"
        )
        reason += " Its orders stand beside the run's."
        if all(each.approach == "tree" for each in ranked or [run]):
            reason += " A hedging rule, or this tree with --members, may do better."
    elif is_short:
        headline = f"No recommendation: run {name} breaks the floor on fresh scenarios"
    elif ranked:
        headline = f"Recommended: run {name}"
    elif not found.plan.keeps(floor):
        headline = f"Run {name} misses its floor, by no more than chance"
    elif has_rival and volume.breaks(floor):
        headline = f"Run {name} keeps its floor, and the volume hedge does not"
    elif has_rival:
        headline = f"Run {name} {'ties with' if lead.is_tie else 'beats'} the volume hedge"
    else:
        headline = f"Run {name} was tested on {trial(found)}"
    is_endorsed = found.is_telling and not (is_beaten or is_short or is_blind)
    return Verdict(run.number, is_endorsed, is_beaten, headline, reason, cautions)


def _among(
    found: EvaluationSummary, rivals: Sequence[EvaluationSummary], floor: float | None
) -> str:
    """Where a run stands among the `rivals`, of which it is the first."""
    where = f"the worst {percent(found.tail)} of {trial(found)}"
    keepers = [each for each in rivals if not each.plan.breaks(floor)]
    said = f"Its final wealth is judged by {where}."
    if floor is None:
        said = f"It is judged by {where}, with no other run beside it."
    if keepers[1:]:
        lead = _standing(Lead.of(found.plan, keepers[1].plan), f"run {keepers[1].run}")
        among = f"{len(keepers)} runs"
        if floor is not None:
            is_kept = all(each.plan.keeps(floor) for each in keepers)
            among += " that hold the floor" if is_kept else " that do not clearly break the floor"
        said = f"Of {among}, run {found.run} keeps the most wealth in {where}. It {lead}."
    if floor is None:
        return said
    cash = f"Its lowest cash is {money(found.plan.lowest_cash)}, against a floor of {money(floor)}"
    if others := sorted(each.run for each in rivals[1:] if each not in keepers):
        numbers = ", ".join(map(str, others))
        cash += f", which runs {numbers} break" if others[1:] else f", which run {numbers} breaks"
    return f"{cash}. {said}"


def _unevaluated(run: RunSummary, name: str) -> tuple[str, str]:
    if not run.is_solved:
        return f"{name} has no solution: {run.status}", run.message or ""
    if run.model:
        state = "is solved" if run.status == "optimal" else "has a plan that is not proven optimal"
        return f"{name} {state}", (
            f"Every figure here holds on its own {'tree' if run.tree else 'scenarios'}, in the "
            "model's units. To see what it earns on others, run "
            f"'hedgetree run evaluate {run.number} --scenarios REF'."
        )
    return f"{name} is not evaluated: its real risk is unknown", (
        "Where it was optimised, a plan looks safer than it is. Before you trade, run "
        f"'hedgetree run evaluate {run.number}'."
    )


def _of_model(
    run: RunSummary, found: EvaluationSummary, ranked: Sequence[RunSummary]
) -> tuple[str, str]:
    """No run is recommended: which functional serves an own model is for its author to say."""
    reason = f"It ends with {rough(found.plan.expected_wealth)} on average"
    if found.foresight is not None:
        reason += f", where perfect foresight would have {rough(found.foresight)}"
    if ranked[1:]:
        reason += f". Of {len(ranked)} runs, it keeps the most in the worst {percent(run.tail)}"
    return f"Run {run.number} ({method(run)}) was tested on {trial(found)}", f"{reason}."


def _standing(lead: Lead, rival: str) -> str:
    size = money(abs(lead.amount))
    if not lead.is_tie:
        return f"is {size} {'behind' if lead.is_behind else 'ahead of'} {rival}"
    within = f": the difference, {size}, is within the sampling noise of ± {money(lead.noise)}"
    return f"ties with {rival}{within if abs(lead.amount) >= 1 else ''}"


def _cautions(run: RunSummary, ranked: Sequence[RunSummary], floor: float | None) -> Iterator[str]:
    if run.status == "feasible":
        yield f"run {run.number} is not proven optimal: {run.message}"
    if run.book_warning:
        yield run.book_warning
    if run.evaluation:
        yield from _of_evaluation(run.evaluation, ranked, floor)
    is_short = run.lowest_cash is not None and run.lowest_cash <= -1
    if is_short and not (run.evaluation and run.evaluation.plan.lowest_cash <= -1):
        yield (
            f"the plan needs credit: on its own scenarios, cash falls to "
            f"{money(run.lowest_cash or 0)} on average in the worst {percent(run.tail)}"
        )
    yield from (*run.warnings, *run.cautions)
    if run.is_solved and run.has_futures:
        yield from _of_approach(run)
    if run.has_fixed_fuel and run.is_solved:
        yield "fuel risk is not counted: the portfolio has plant that burns fuel at a fixed cost"
    if run.pruned:
        yield "this run's later decisions were pruned: solve it again to follow it"


def _of_approach(run: RunSummary) -> Iterator[str]:
    """What a plan counts on, or which option would do its job better."""
    if run.approach == "shares":
        yield (
            "the plan counts on being followed every week. It gives up hedges once they have lost "
            "money, as after a fall in prices, and is then open to a rebound"
        )
    elif run.min_cash is not None:
        yield "the plan counts on its later trades: today's orders alone do not keep the floor"
    if run.min_cash is not None:
        yield (
            f"the floor is no guarantee: it holds for the mean of the worst {percent(run.tail)} of "
            "scenarios, so some fall lower"
        )
    if run.approach == "rule" and run.risk_measure in ("rho2", "rho4", "rho6"):
        yield (
            "this rule does not see what its hedge has cost, so it guards cash by hedging less: "
            "--watch-cash or --min-cash does that at far less final risk"
        )
    if run.approach in ("members", "shares") and run.risk_measure in ("rho2", "rho6"):
        yield (
            f"{_MEASURES[run.risk_measure]} counts only the times at which wealth is lowest. Where "
            "cash grows, those come early, and the plan may hedge little or nothing: --risk avar "
            "with --min-cash guards the end too"
        )
    if run.approach == "tree" and run.risk_measure != "neutral":
        yield (
            "the paper's program measures risk on the tree's few paths: --members measures it on "
            "all the scenarios behind the tree"
        )


def _of_evaluation(
    found: EvaluationSummary, ranked: Sequence[RunSummary], floor: float | None
) -> Iterator[str]:
    worst = f"the worst {percent(found.tail)}"
    if not found.fresh:
        yield (
            f"the scenarios are not fresh: the run was planned on {found.scenarios}, so the real "
            "risk is likely larger"
        )
    if not found.is_whole_plan:
        yield (
            "only today's trades were evaluated, held until delivery: these scenarios have no "
            "model to give later forward prices"
        )
    if found.measures_risk and found.count * found.tail < FEWEST_TAIL_SCENARIOS:
        yield f"fewer than {FEWEST_TAIL_SCENARIOS} scenarios lie in {worst}: the figures are rough"
    if found.infeasible:
        yield (
            f"{100 * found.infeasible:.3g} % of the paths are infeasible, such as "
            f"{found.first_infeasible}, and the figures leave them out"
        )
    if found.infeasible is not None:
        return
    unhedged = found.strategies["unhedged"]
    lead = Lead.of(found.plan, unhedged)
    if found.measures_risk and lead.is_behind and not unhedged.breaks(floor):
        yield f"in {worst}, no hedge at all keeps {money(-lead.amount)} more than this run"
    if found.min_cash is not None and found.plan.breaks(found.min_cash):
        yield (
            f"its lowest cash is {money(found.min_cash - found.plan.lowest_cash)} below its floor "
            "here: ask for so much more, or plan on more scenarios"
        )
        if not unhedged.breaks(found.min_cash):
            yield "without any hedge, cash would keep the floor"
    elif found.min_cash is not None and (miss := found.min_cash - found.plan.lowest_cash) > 1:
        yield (
            f"its lowest cash is {money(miss)} below its floor here, which may be chance: "
            "evaluate it on more scenarios"
        )
    elif found.is_whole_plan and not (found.plan.keeps(floor) or found.plan.breaks(floor)):
        others = (run.evaluation for run in ranked if run.evaluation)
        keeper = [f". Run {each.run} keeps it" for each in others if each.plan.keeps(floor)]
        yield (
            f"it was not planned for the floor of {money(floor or 0)}, and misses it here. "
            f"More scenarios would show whether that is chance{''.join(keeper[:1])}"
        )
    if found.plan.lowest_cash <= -1:
        solvent = [
            f". Run {each.run} needs none, but has a shortfall of {money(each.plan.shortfall)}"
            for each in (run.evaluation for run in ranked)
            if each and each.plan.lowest_cash >= 0
        ]
        yield (
            f"the plan needs credit: on the way, cash falls to {money(found.plan.lowest_cash)} on "
            f"average in {worst} of scenarios{''.join(solvent[:1])}"
        )
    if found.unmet_heat >= 0.05:
        yield f"the plant cannot deliver {number(found.unmet_heat, 1)} MWh of heat, on average"
