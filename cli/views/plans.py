"""Plans, sweeps and reports."""

from itertools import groupby

from hedgetree.cli.views import Answer, page, runs, studies, versions
from hedgetree.services.domain.summaries import STRATEGIES
from hedgetree.services.domain.words import (
    NOTHING,
    counted,
    figure,
    millions,
    money,
    number,
    percent,
    ref,
)

_BAR = 16


def plan(answer: Answer) -> None:
    page.say(f"Plan {answer['name']}", "bold")
    if answer["note"]:
        page.say(answer["note"], "yellow")
    page.facts(
        {
            role: f"{ref(v['name'], v['version'])}: {versions.size(v)}"
            + ("" if v["new"] else " (unchanged)")
            for role, v in answer["versions"].items()
        }
    )
    kinds = {"model units" if run["model"] else "million EUR" for run in answer["runs"]}
    units = " and ".join(sorted(kinds))
    page.heading(f"{counted(len(answer['runs']), 'run')}, {answer['reused']} reused; {units}")
    _comparison(answer["runs"])
    page.say("Expected wealth and lowest cash are the evaluation's, where a run has one.", "dim")
    _failures(answer["runs"])
    _credit(answer["runs"])
    too_kind = [str(run["id"]) for run in answer["runs"] if run["too_kind"]]
    if too_kind:
        page.warn(
            f"own figures are far too kind (run {', '.join(too_kind)}): judge a run by its "
            "shortfall on fresh scenarios"
        )
    by_number = {run["id"]: run for run in answer["runs"]}
    for verdict in answer["verdicts"]:
        runs.verdict(verdict)
        page.say()
        runs.today(by_number[verdict["run"]])
        if verdict["endorsed"]:
            page.say(f'To approve it: hedgetree hedge approve {verdict["run"]} --reason "..."')
    if answer["backtest"]:
        studies.backtest_summary(answer["backtest"])
    page.say()
    report(answer)


def _comparison(shown: list[Answer]) -> None:
    rows, has_several = [], len(set(map(runs.subject, shown))) > 1
    for run in shown:
        evaluation = run["evaluation"] or {}
        fresh = evaluation.get("strategies", {}).get("plan", {})
        ratio = evaluation.get("shortfall_ratio")
        amount = figure if run["model"] else millions
        rows.append(
            [
                run["id"],
                _plan_of(run),
                *([runs.subject(run)] if has_several else []),
                amount(fresh.get("expected_wealth", run["expected_wealth"])),
                amount(run.get("shortfall")),
                amount(fresh.get("shortfall")),
                NOTHING if ratio is None else f"{ratio:.2f}×",
                amount(fresh.get("lowest_cash", run["lowest_cash"])),
            ]
        )
    is_fresh = all(run["evaluation"]["fresh"] for run in shown if run["evaluation"])
    evaluated = ">Shortfall,\nfresh" if is_fresh else ">Shortfall,\nNOT fresh"
    heads = [">Run", "Plan", *(["Portfolio"] if has_several else []), ">Expected\nwealth"]
    page.table([*heads, ">Shortfall,\nown", evaluated, ">vs volume\nhedge", ">Lowest\ncash"], rows)


def _plan_of(run: Answer) -> str:
    floor = "" if run["min_cash"] is None else f", floor {run['min_cash'] / 1e6:g}"
    how = "rule" if floor and run["kind"] == "rule" else runs.approach(run)
    return how if how == "volume hedge" else f"{run['risk_measure']} {how}{floor}"


def _failures(shown: list[Answer]) -> None:
    for run in shown:
        if run["status"] == "feasible":
            page.warn(f"run {run['id']} is not proven optimal: {run['message']}")
        elif run["status"] != "optimal":
            page.say(f"Run {run['id']} failed: {run['message']}", "red")


def _credit(shown: list[Answer]) -> None:
    def lowest(run: Answer) -> float:
        figures = run["evaluation"]["strategies"]["plan"] if run["evaluation"] else run
        return float(figures["lowest_cash"] or 0)

    if short := [str(run["id"]) for run in shown if not run["model"] and lowest(run) <= -1]:
        page.warn(f"credit is needed (run {', '.join(short)}): the lowest cash is below 0")


def report(answer: Answer) -> None:
    page.verbatim(f"Report: {answer['report']}")


def sweep(answer: Answer) -> None:
    total = counted(len(answer["runs"]), "run")
    page.say(f"{total}: {answer['solved']} solved, {answer['reused']} reused", "bold")
    _failures(answer["runs"])
    _credit(answer["runs"])
    by_number, drawn = {run["id"]: run for run in answer["runs"]}, set[int]()
    for each in answer["trade_offs"]:
        _trade_off(each, [by_number[number] for number in each["runs"]])
        drawn.update(each["runs"])
    sets = {run["id"]: runs.making(run)["set"] for run in answer["runs"]}
    is_model = any(run["model"] for run in answer["runs"])
    amount, unit = (figure, "") if is_model else (number, "\nEUR")
    for (title, stated), some in groupby(answer["frontier"], lambda p: (_curve(p), sets[p["id"]])):
        if len(points := list(some)) == 1 and points[0]["id"] in drawn:
            continue
        page.heading(f"Frontier of {title}" + (f"; {stated}" if stated else ""))
        rows = (
            [
                point["id"],
                f"{point['weight']:g}",
                amount(point["expected_wealth"]),
                amount(point["risk"]),
                "yes" if point["efficient"] else "no",
                amount(point["evaluated"] and point["evaluated"]["risk"]),
            ]
            for point in points
        )
        heads = [">Run", ">Weight", f">Expected wealth{unit}", f">Own risk{unit}", "Efficient"]
        page.table([*heads, f">Fresh risk{unit}"], rows)
    if not all(point["evaluated"] for point in answer["frontier"]):
        option = "--evaluate-on REF" if is_model else "--evaluate 2000"
        page.say(f"A run's own risk understates the real one: {option} measures that.", "dim")


def _trade_off(trade_off: Answer, shown: list[Answer]) -> None:
    """Bars are cut at twice the longest plan's, for no hedge at all would dwarf them."""
    page.heading(
        f"What cash on the way costs: {runs.subject(shown[0])} on "
        f"{counted(trade_off['count'], 'fresh scenario')}, million EUR"
    )
    lines = [(r["id"], _plan_of(r), r["evaluation"]["strategies"]["plan"]) for r in shown]
    longest = 2 * max(figures["shortfall"] for _, _, figures in lines)
    lines += [("", STRATEGIES[name], trade_off[name]) for name in STRATEGIES if name != "plan"]
    longest = max(min(longest, max(figures["shortfall"] for _, _, figures in lines)), 1.0)
    rows = []
    for run, name, figures in sorted(lines, key=lambda line: line[2]["lowest_cash"]):
        cash, shortfall = figures["lowest_cash"], figures["shortfall"]
        within = millions(figures["intervals"]["lowest_cash"][1] - cash)
        bar = "#" * round(_BAR * min(shortfall / longest, 1)) + (">" if shortfall > longest else "")
        rows.append([run, name, f"{millions(cash)} ± {within}", millions(shortfall), bar])
    page.table([">Run", "Plan", ">Lowest cash", ">Shortfall", ""], rows)
    numbers = " ".join(str(number) for number in sorted(trade_off["runs"]))
    page.say(
        f"Both are means of the worst {percent(trade_off['tail'])}. For the charts, and what these "
        f"plans count on: hedgetree report {numbers}",
        "dim",
    )


def _curve(point: Answer) -> str:
    title = f"{runs.subject(point)}, {runs.basis(point)}: {point['risk_measure']}"
    if point["min_cash"] is not None:
        title += f", floor {money(point['min_cash'])}"
    return (
        title if point["risk_measure"] == "neutral" else f"{title}, tail {percent(point['tail'])}"
    )
