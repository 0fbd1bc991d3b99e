"""Runs and their evaluations."""

from datetime import datetime
from zoneinfo import ZoneInfo

from hedgetree.cli.views import Answer, page
from hedgetree.services.domain.summaries import TITLES, OrderLine
from hedgetree.services.domain.words import (
    counted,
    estimate,
    figure,
    moment,
    money,
    number,
    percent,
    ref,
    rough,
)
from hedgetree.services.policies.advice.order_sheet import order_sheet

_ENDINGS = {
    "exact": "the policy met the bound",
    "gap": "the gap was small enough",
    "stalled": "the bound stalled",
    "passes": "the limit on passes",
    "time_limit": "the time limit",
}


def verdict(said: Answer) -> None:
    page.heading(said["headline"])
    page.say(said["reason"])
    for caution in said["cautions"]:
        page.warn(caution)


def today(answer: Answer) -> None:
    """What a solved run says to do now."""
    if answer["model"]:
        _first_decisions(answer)
    else:
        _first_trades(answer)


def _first_decisions(answer: Answer) -> None:
    page.say(f"Run {answer['id']}: what to decide today", "bold")
    shown = [(name, figure(value)) for name, value in answer["decisions"].items() if value][:30]
    if shown:
        page.table(["Variable", ">Value"], shown)
    if others := len(answer["decisions"]) - len(shown):
        page.say(f"{counted(others, 'other variable')}, 0 or not shown: see --json.")
    if worth := (answer["lattice"] or {}).get("marginal_values"):
        listed = ", ".join(f"{name} {figure(value)}" for name, value in list(worth.items())[:10])
        page.say(f"One more unit, carried on from today, is worth: {listed}.")


def _orders(own: list[Answer], volume: list[Answer] | None) -> None:
    theirs = None if volume is None else list(map(OrderLine.of, volume))
    sheet = order_sheet(list(map(OrderLine.of, own)), theirs)
    if not sheet.rows:
        return
    heads = ["Product", "Profile", ">Order", ">Price", ">Before", ">After", ">Volume hedge"]
    heads, rows = heads if sheet.beside else heads[:-1], []
    for row in sheet.rows:
        order, rival = (each and f"{each} {row.unit:2}" for each in (row.order, row.volume_order))
        rows.append([row.product, row.profile, order, row.price, row.before, row.after, rival])
    page.table(heads, (row[: len(heads)] for row in rows))
    page.say(f"{sheet.prices} {sheet.legend}".strip(), "dim")


def _first_trades(answer: Answer) -> None:
    page.say(f"Run {answer['id']}: what to trade today", "bold")
    if not answer["orders"]:
        page.say(answer["gain_in_words"] or "Nothing: this run trades no futures today.")
    _orders(answer["orders"], answer["evaluation"] and answer["evaluation"]["volume_orders"])
    if answer["orders"] and answer["gain_in_words"]:
        page.say(answer["gain_in_words"])
    start = datetime.fromisoformat(answer["start"]).astimezone(ZoneInfo(answer["timezone"]))
    if answer["delivery"]:
        first, last = answer["delivery"]
        first = "today" if first <= f"{start:%Y-%m}" else first
        page.say(f"Only the business from {first} to the end of {last} counts.", "dim")
    page.say(f"Today means the plan's start, {start:%Y-%m-%d %H:%M %Z}.", "dim")
    if worth := answer["book_value"]:
        total, futures, forwards = (number(worth[key]) for key in ("total", "futures", "forwards"))
        said = [f"At these prices the book is worth {total} EUR over the plan's hours."]
        if worth["futures"]:
            said += [
                f"The futures' {futures} EUR count only through initial_cash: keep that and "
                "cash_date up to date."
            ]
        if worth["forwards"]:
            said += [
                f"The forwards' {forwards} EUR come at delivery, and count in the plan's wealth."
            ]
        page.say(" ".join(said))
    for held in (each for each in answer["allowances"] if each["emitted"]):
        cover = (
            f"the book holds {number(held['tonnes'])} t"
            if held["tonnes"]
            else "no allowances are held"
        )
        page.say(
            f"{held['contract'][:4]} has emitted {'about ' if held['estimated'] else ''}"
            f"{number(held['emitted'])} t so far, and {cover}."
        )
    if answer["owed"] >= 0.5:
        page.say(f"It starts owing {number(answer['owed'])} EUR of unpaid fees and margin.")
    for contract, volume in answer["volumes"].items():
        page.say(f"Contract {contract}: take a volume of {number(volume, 2)} MW.")


def run(answer: Answer) -> None:
    if answer["objective"] is not None:
        today(answer)
        _results(answer)
    verdict(answer["verdict"])
    page.heading("How it was made")
    page.facts(making(answer))


def making(answer: Answer) -> Answer:
    seconds, held = answer["seconds"] or {}, answer["book_positions"]
    book = "" if answer["book"] in (None, "default") else f" {answer['book']!r}"
    return {
        "from": ", ".join(f"{i['role']} {ref(i['name'], i['version'])}" for i in answer["inputs"]),
        "held": f"{counted(held, 'position')} from the book{book}" if held else None,
        "set": ", ".join(f"{k} = {v}" for k, v in answer["options"].get("set", {}).items()) or None,
        "aim": aim(answer),
        "floor on cash": None if (floor := answer["min_cash"]) is None else f"{number(floor)} EUR",
        "by": f"{answer['created_by']} on {moment(answer['created_at'])} UTC",
        "note": answer["note"],
        "software": ", ".join(f"{name} {version}" for name, version in answer["software"].items()),
        "seconds": ", ".join(f"{phase} {s:.1f}" for phase, s in seconds.items()) or None,
        "hedges": figure(answer["hedges"]) if answer["hedges"] else None,
        "pruned": "its decisions per node were freed" if answer["pruned"] else None,
    }


def aim(answer: Answer) -> str:
    if answer["risk_measure"] == "neutral":
        return "neutral: the most expected wealth"
    measure = f"{answer['risk_measure']} ({answer['risk_in_words']})"
    if answer["risk_limit"] is not None:
        return f"the most expected wealth with {measure} at most {figure(answer['risk_limit'])}"
    return f"{measure}, with weight {answer['weight']:g}"


def _results(answer: Answer) -> None:
    is_model = bool(answer["model"])
    if answer["evaluation"]:
        page.say()
        figures(answer["evaluation"])
    own = "scenarios" if answer["scenarios"] or answer["options"].get("members") else "tree"
    page.heading(f"On its own {own}" + ("" if is_model else ", in EUR (not the risk that you run)"))
    names = ("objective", "expected_wealth", "risk", "shortfall", "lowest_cash")
    written = figure if is_model else number
    page.facts({n.replace("_", " "): written(answer[n]) for n in names if answer[n] is not None})
    if search := answer["lattice"]:
        page.heading(f"On its lattice of up to {counted(search['states'], 'state')}")
        ended = f"{counted(search['passes'], 'pass', 'passes')}, until {_ENDINGS[search['ending']]}"
        gap = None if search["ending"] == "exact" else f"about {rough(search['gap'])}"
        page.facts({"bound": figure(answer["bound"]), "policy above it by": gap, "search": ended})


def evaluation(answer: Answer) -> None:
    figures(answer)
    verdict(answer["verdict"])


def _model_figures(answer: Answer) -> None:
    plan, kind = answer["strategies"]["plan"], "fresh" if answer["fresh"] else "known"
    page.say(f"Run {answer['run']} on {counted(answer['count'], f'{kind} scenario')}", "bold")
    labels = {"expected_wealth": "Expected wealth", "shortfall": "Shortfall"}
    labels |= {"risk": "Risk (lower is better)", "lowest_cash": "Lowest wealth"}
    found = [(label, plan[name], plan["intervals"][name]) for name, label in labels.items()]
    if answer["foresight"] is not None:
        found.insert(1, ("  with foresight", answer["foresight"], answer["foresight_interval"]))
    rows = [[label, estimate(value, interval)] for label, value, interval in found]
    page.table(["", ">Model units"], [*rows, ["Infeasible paths", percent(answer["infeasible"])]])
    page.say(
        f"Shortfall is expected wealth less the mean of the worst {percent(answer['tail'])}; "
        "lowest wealth is the mean of that tail too. ± spans 95 % confidence.",
        "dim",
    )


def figures(answer: Answer) -> None:
    if answer.get("infeasible") is not None:
        _model_figures(answer)
        return
    titles = {name: title for name, title in TITLES.items() if name in answer["strategies"]}
    outcomes = [answer["strategies"][name] for name in titles]
    kind = "fresh scenario" if answer["fresh"] else "known scenario"
    scope = "" if answer["scope"] == "whole plan" else ", first trades only"
    page.say(f"Run {answer['run']} on {counted(answer['count'], kind)}{scope}, in EUR", "bold")
    rows = []
    for name, label in {
        "expected_wealth": "Expected wealth",
        "shortfall": "Shortfall",
        "risk": "Risk (lower is better)",
        "lowest_cash": "Lowest cash",
        "largest_margin_call": "Largest margin call",
    }.items():
        rows.append([label, *(number(outcome[name]) for outcome in outcomes)])
        spans = (outcome["intervals"][name] for outcome in outcomes)
        rows.append(["", *(f"± {number((high - low) / 2)}" for low, high in spans)])
    page.table(["", *(f">{title}" for title in titles.values())], rows)
    page.say(
        f"Shortfall is expected wealth less the mean of the worst {percent(answer['tail'])}; cash "
        "and margin calls are means of that tail too. ± spans 95 % confidence.",
        "dim",
    )
    if answer["shortfall_ratio"] is not None:
        low, high = answer["ratio_interval"]
        page.say(
            f"The shortfall is {answer['shortfall_ratio']:.2f} times the volume hedge's ({low:.2f} "
            f"to {high:.2f})."
        )
    if apart := answer.get("uncovered"):
        page.say(
            f"No product covers {' and '.join(apart['periods'])}. That alone has a shortfall of "
            f"{number(apart['shortfall'])} EUR; without it the plan's is "
            f"{number(apart['covered_shortfall'])} EUR."
        )


def basis(answer: Answer) -> str:
    """What a run was solved on."""
    role = "tree" if answer["tree"] else "scenarios"
    source, how = ref(answer[role], answer[f"{role}_version"]), approach(answer)
    return source if how == "tree" else f"{how} {'of' if answer['tree'] else 'on'} {source}"


def approach(answer: Answer) -> str:
    if answer["tree"]:
        return "members" if answer["options"].get("members") else "tree"
    if answer["model"]:
        return "lattice"
    if answer["options"].get("volume_hedge"):
        return "volume hedge"
    return "weekly rule" if answer["options"].get("watch_cash") else "rule"


def subject(answer: Answer) -> str:
    role = "portfolio" if answer["portfolio"] else "model"
    return ref(answer[role], answer[f"{role}_version"])


def functional(answer: Answer) -> str:
    floor = answer["options"]["risk"].get("min_cash")
    more = "" if floor is None else f", floor {money(floor).removesuffix(' EUR')}"
    if answer["risk_measure"] == "neutral":
        return f"neutral{more}"
    aim = "limit" if answer["risk_limit"] is not None else f"{answer['weight']:g}"
    return f"{answer['risk_measure']} {aim}{more}"


def listing(runs: list[Answer]) -> None:
    if not runs:
        page.say("There are no runs yet: try 'hedgetree demo'.")
        return
    rows = (
        [
            each["id"],
            "pruned" if each["pruned"] else each["status"],
            basis(each),
            subject(each),
            functional(each),
            (figure if each["model"] else number)(each["objective"]),
        ]
        for each in runs
    )
    page.table([">Run", "Status", "Tree", "Portfolio", "Risk, weight", ">Objective"], rows)


def exported(answer: Answer) -> None:
    page.verbatim(f"Wrote run {answer['id']} to {', '.join(answer['files'])}")


def pruned(answer: Answer) -> None:
    verb = "Would prune" if answer["dry_run"] else "Pruned"
    numbers = ", ".join(map(str, answer["pruned"]))
    page.say(
        f"{verb} {counted(len(answer['pruned']), 'run')}" + (f": {numbers}." if numbers else ".")
    )
