"""Checks, comparisons, replays, values and backtests."""

from hedgetree.cli.views import Answer, page, store
from hedgetree.services.domain.summaries import METHODS, STRATEGIES
from hedgetree.services.domain.words import (
    apart,
    counted,
    figure,
    millions,
    moment,
    money,
    number,
    percent,
)

_MOST_FINDINGS = 12
_SHARES = {
    "below_5": ">Below 5 %\nquantile",
    "inside_90": ">Inside\n90 %",
    "beyond_shortfall": ">Beyond\nshortfall",
}


def check(answer: Answer) -> None:
    span = f"{moment(answer['history_first'])} to {moment(answer['history_last'])} UTC"
    page.say(f"Scenarios {answer['scenarios']} beside history from {span}", "bold")
    rows = []
    for row in answer["rows"]:
        figures = [row[key] for key in ("history", "sample", "low", "high")]
        decimals = 3 if all(abs(each or 0) < 2 for each in figures) else 1
        rows.append([row["component"], row["statistic"], *(number(f, decimals) for f in figures)])
    page.table(["", "Statistic", ">History", ">Sample", ">5 %", ">95 %"], rows)
    page.say("Sample is the mean over scenarios; 90 % of them lie from 5 % to 95 %.", "dim")
    page.heading("Real months inside the sample's bands")
    if answer["coverage"]:
        keys = ("months", "inside", "below", "above")
        rows = [
            [c["component"], percent(c["band"]), *(c[k] for k in keys)] for c in answer["coverage"]
        ]
        page.table(["", ">Band", *(f">{key.title()}" for key in keys)], rows)
    else:
        page.say(
            "History holds no whole month of this horizon yet. Sample a past year to see this."
        )


def distance(answer: Answer) -> None:
    page.say(
        f"The nested distance between {' and '.join(answer['trees'])} is "
        f"{figure(answer['nested_distance'])}."
    )


def diff(answer: Answer) -> None:
    titles = {
        "inputs": "Input",
        "portfolio": "Portfolio key",
        "options": "Option",
        "software": "Software",
        "held": "Held before, MW",
        "figures": "Figure",
        "trades": "Trade today, MW",
        "decisions": "Other decision today",
    }
    for key, title in titles.items():
        if answer[key]:
            rows = ([name, *apart(pair)] for name, pair in answer[key].items())
            page.table([title, *(f">Run {run}" for run in answer["runs"])], rows)
            page.say()
    words = {"held": "holdings", "trades": "today's trades", "decisions": "today's other variables"}
    same = [words.get(key, key) for key in titles if not answer[key]]
    if answer["nodes"]:
        rows = (
            [name, figure(d["nodes"]), figure(d["largest"])] for name, d in answer["nodes"].items()
        )
        page.table(["Decision", ">Nodes that differ", ">By at most"], rows)
        page.say()
    elif answer["nodes"] is None:
        page.say("Decisions per node are not compared: that takes two whole runs on one tree.")
    elif answer["trades"] or answer["decisions"]:
        same.append("what is held and done at every node after today's trades")
    else:
        same.append("every node's decisions")
    if same:
        page.say(f"The same: {', '.join(same)}.")


def replay(answer: Answer) -> None:
    if not answer["verified"]:
        page.say(
            f"Run {answer['id']} cannot be replayed: what it rests on was altered.", "bold red"
        )
        store.problems(answer["problems"])
        return
    claim = "and still optimal" if answer["optimal"] else "but not proven optimal"
    is_lattice = answer["kind"] == "lattice"
    if is_lattice:
        claim = "and the best by its cuts, which are proven again"
    verdict = f"are feasible {claim}" if answer["ok"] else "DO NOT hold up"
    page.say(f"Run {answer['id']}: the stored decisions {verdict}.", "bold")
    for finding in answer["findings"][:_MOST_FINDINGS]:
        page.say(f"- {finding}", "red")
    if more := len(answer["findings"][_MOST_FINDINGS:]):
        page.say(f"And {more:,} more: see --json.", "red")
    if answer["ok"]:
        page.say(f"Its {'bound' if is_lattice else 'orders'} and figures follow from them.")
    now = answer["replayed_with"]
    changed = [
        f"{name} {then} → {now.get(name)}"
        for name, then in answer["solved_with"].items()
        if now.get(name) != then
    ]
    page.facts(
        {
            "largest violation": figure(answer["max_violation"]),
            "objective, as stored": figure(answer["stored_objective"]),
            "from the decisions": figure(answer["recomputed_objective"]),
            "solved again": None if is_lattice else figure(answer["objective"]),
            "software": ", ".join(changed) or "unchanged",
        }
    )


def value(answer: Answer) -> None:
    page.say(f"Run {answer['id']}'s problem, risk-neutral; a lower objective is better", "bold")
    labels = {
        "wait_and_see": "wait-and-see",
        "recourse": "stochastic plan",
        "expected_value_solution": "plan for the mean",
        "evpi": "EVPI",
        "vss": "VSS",
    }
    page.facts({label: figure(answer[key]) for key, label in labels.items()})
    if answer["vss"] is None:
        page.say("The plan for the mean leaves some scenario without a feasible plan.")


def backtest(answer: Answer) -> None:
    options, origins = answer["options"], answer["origins"]
    how = ", carried" if options["carry"] else ", first trades held" if options["hold"] else ""
    method = METHODS["shares" if options.get("watch_cash") else options["method"]]
    page.say(
        f"Backtest {answer['id']} of {answer['portfolio']}: a {method} under "
        f"{options['risk']['measure']}{how}, for "
        f"{counted(options['months'], 'month')} every {options['every']}; million EUR",
        "bold",
    )
    rows = [
        [
            each["origin"][:7],
            f"{number(each['expected_price'])} / {number(each['realised_price'])}",
            millions((plan := each["strategies"]["plan"])["expected_wealth"]),
            *(millions(each["strategies"][name]["realised_wealth"]) for name in STRATEGIES),
            len(each["orders"])
            if options["carry"]
            else ("! " if plan["below_5"] else "") + _share(plan["rank"]),
        ]
        for each in origins
    ]
    last = ">Plan's\nrank"
    legend = "Rank is the share of scenarios that ended lower; ! is below the 5 % quantile."
    if options["carry"]:
        last = ">Plan's\norders"
        legend = (
            "Real is the wealth at the next origin, with the open business and the book valued."
        )
    titles = ["From", ">Price, EUR/MWh\nforeseen / real", ">Plan\nexpected", ">Plan\nreal"]
    page.table([*titles, ">Volume\nhedge", ">No\nhedge", last], rows)
    page.say(legend, "dim")
    backtest_summary(answer)


def backtest_summary(answer: Answer) -> None:
    count, is_carried = len(answer["origins"]), answer["options"]["carry"]
    overlap = f", worth about {answer['independent']} that do not overlap"
    page.heading(
        f"Real less expected wealth of {counted(count, 'past plan')}"
        + overlap * (answer["independent"] < count)
    )
    rows = [
        [
            title,
            *(millions(row[f"{key}_surprise"]) for key in ("rms", "mean", "worst")),
            *(
                (number(row["turnover"] / 1000), millions(row["fees"]))
                if is_carried
                else (f"{round(count * row[key])} ({_share(row[key])})" for key in _SHARES)
            ),
        ]
        for name, title in STRATEGIES.items()
        for row in [answer["summary"][name]]
    ]
    titles = [">Traded\nGWh", ">Fees"] if is_carried else list(_SHARES.values())
    page.table(["M EUR", ">Root mean\nsquare", ">Mean", ">Worst", *titles], rows)
    _floor(answer)
    page.heading("Real months inside the scenarios' bands")
    shares: dict[str, list[str]] = {}
    for row in answer["coverage"]:
        shares.setdefault(row["component"], []).append(_share(row["share"]))
    page.table(["", ">50 % band", ">90 % band"], ([name, *some] for name, some in shares.items()))
    page.say()
    page.say(answer["caveat"])
    if "report" in answer:
        page.verbatim(f"The backtest's page: {answer['report']}")


def _floor(answer: Answer) -> None:
    if (floor := answer["options"]["risk"].get("min_cash")) is None:
        return
    origins = answer["origins"]
    out = [each for each in origins if "reachable_floor" in each]
    page.heading(f"Real cash against the floor of {money(floor)}")
    rows = []
    for name, title in STRATEGIES.items():
        summary = answer["summary"][name]
        share, in_reach = summary["below_floor"], summary["below_floor_in_reach"]
        lowest = min(each["strategies"][name]["lowest_cash"] for each in origins)
        below = [_count(share, len(origins))]
        below += [_count(in_reach, len(origins) - len(out))] if out else []
        rows.append([title, *below, millions(lowest)])
    heads = [
        ">Fell below it",
        *([">Where it was\nin reach"] if out else []),
        ">Lowest of all\nM EUR",
    ]
    page.table(["", *heads], rows)
    if out:
        months = ", ".join(each["origin"][:7] for each in out)
        page.warn(
            f"at {len(out)} of {len(origins)} origins no plan reached the floor, and those keep "
            f"the best they can: {months}"
        )


def _count(share: float, origins: int) -> str:
    return f"{round(origins * share)} of {origins} ({_share(share)})"


def _share(share: float) -> str:
    return f"{100 * share:.0f} %"
