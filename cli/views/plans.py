"""Plans, sweeps and reports."""

from itertools import groupby

from hedgetree.cli.views import Answer, page, runs, studies, versions
from hedgetree.cli.views.words import NOTHING, counted, millions, number, percent, ref


def plan(answer: Answer) -> None:
    page.say(f"Plan {answer['name']}", "bold")
    if answer["note"]:
        page.say(answer["note"], "yellow")
    page.facts(
        {
            role: f"{ref(v['name'], v['version'])}: {versions.size(v)}"
            + " (unchanged)" * (not v["new"])
            for role, v in answer["versions"].items()
        }
    )
    page.heading(f"{counted(len(answer['runs']), 'run')}, {answer['reused']} reused; million EUR")
    _comparison(answer["runs"])
    page.say("Expected wealth is the evaluation's, where a run has one.", "dim")
    _failures(answer["runs"])
    too_kind = [str(run["id"]) for run in answer["runs"] if run["warnings"]]
    if too_kind:
        page.warn(
            f"own figures are far too kind (run {', '.join(too_kind)}): judge a run by its "
            "shortfall on fresh scenarios"
        )
    by_number = {run["id"]: run for run in answer["runs"]}
    for advice in answer["recommended"]:
        _recommendation(advice, by_number[advice["run"]])
    if not answer["recommended"]:
        page.warn("no run was evaluated, so none is recommended: own figures understate the risk")
    if answer["backtest"]:
        studies.backtest_summary(answer["backtest"])
    page.say()
    report(answer)


def _comparison(shown: list[Answer]) -> None:
    rows = []
    for run in shown:
        evaluation = run["evaluation"] or {}
        fresh = evaluation.get("strategies", {}).get("plan", {})
        ratio = evaluation.get("shortfall_ratio")
        rows.append(
            [
                run["id"],
                run["risk_measure"] + " rule" * (run["kind"] == "rule"),
                runs.subject(run),
                millions(fresh.get("expected_wealth", run["expected_wealth"])),
                millions(run.get("shortfall")),
                millions(fresh.get("shortfall")),
                NOTHING if ratio is None else f"{ratio:.2f}×",
            ]
        )
    is_fresh = all(run["evaluation"]["fresh"] for run in shown if run["evaluation"])
    evaluated = ">Shortfall,\nfresh" if is_fresh else ">Shortfall,\nNOT fresh"
    page.table(
        [
            ">Run",
            "Risk",
            "Portfolio",
            ">Expected\nwealth",
            ">Shortfall,\nown",
            evaluated,
            ">vs volume\nhedge",
        ],
        rows,
    )


def _failures(shown: list[Answer]) -> None:
    for run in shown:
        if run["status"] == "feasible":
            runs.unproven(run)
        elif run["status"] != "optimal":
            page.say(f"Run {run['id']} failed: {run['message']}", "red")


def _recommendation(advice: Answer, run: Answer) -> None:
    worst = {name: number(wealth) for name, wealth in advice["worst_tail"].items()}
    where = "fresh scenarios" if run["evaluation"]["fresh"] else "scenarios that are not fresh"
    among = f"the best of {len(advice['among'])} runs" if advice["among"][1:] else "tested"
    best = f"run {run['id']} of {runs.subject(run)}, {among} on {where}"
    is_beaten = advice["volume_is_better"]
    page.heading(f"The plain volume hedge beats {best}" if is_beaten else f"Recommended: {best}")
    page.say(
        f"In the worst {percent(advice['tail'])} the run ends with {worst['plan']} EUR on average; "
        f"the volume hedge with {worst['volume']}, and no hedge with {worst['unhedged']}."
    )
    if is_beaten:
        page.say(
            "Before you trade, add a run with rule = true, or set futures.hedge_ratio. "
            f"For this run's trades: hedgetree run show {run['id']}"
        )
        return
    page.say()
    runs.today(run)
    page.say(f'To approve it: hedgetree hedge approve {run["id"]} --reason "..."')


def report(answer: Answer) -> None:
    page.verbatim(f"Report: {answer['report']}")


def sweep(answer: Answer) -> None:
    total = counted(len(answer["runs"]), "run")
    page.say(f"{total}: {answer['solved']} solved, {answer['reused']} reused", "bold")
    _failures(answer["runs"])

    def curve(point: Answer) -> str:
        tail = f", tail {percent(point['tail'])}" * (point["risk_measure"] != "neutral")
        return f"{runs.subject(point)}, {runs.basis(point)}: {point['risk_measure']}{tail}"

    for title, points in groupby(answer["frontier"], curve):
        page.heading(f"Frontier of {title}")
        rows = (
            [
                point["id"],
                f"{point['weight']:g}",
                number(point["expected_wealth"]),
                number(point["risk"]),
                "yes" if point["efficient"] else "no",
                number(point["evaluated"] and point["evaluated"]["risk"]),
            ]
            for point in points
        )
        page.table(
            [
                ">Run",
                ">Weight",
                ">Expected wealth\nEUR",
                ">Own risk\nEUR",
                "Efficient",
                ">Fresh risk\nEUR",
            ],
            rows,
        )
    if not all(point["evaluated"] for point in answer["frontier"]):
        page.say("A run's own risk understates the real one: --evaluate 2000 measures that.", "dim")
