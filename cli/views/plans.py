"""Plans, sweeps and reports."""

from itertools import groupby

from hedgetree.cli.views import Answer, page, runs, studies, versions
from hedgetree.services.domain.words import NOTHING, counted, millions, number, percent, ref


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
    page.heading(f"{counted(len(answer['runs']), 'run')}, {answer['reused']} reused; million EUR")
    _comparison(answer["runs"])
    page.say("Expected wealth is the evaluation's, where a run has one.", "dim")
    _failures(answer["runs"])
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
    rows = []
    for run in shown:
        evaluation = run["evaluation"] or {}
        fresh = evaluation.get("strategies", {}).get("plan", {})
        ratio = evaluation.get("shortfall_ratio")
        rows.append(
            [
                run["id"],
                run["risk_measure"] + (" rule" if run["kind"] == "rule" else ""),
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
            page.warn(f"run {run['id']} is not proven optimal: {run['message']}")
        elif run["status"] != "optimal":
            page.say(f"Run {run['id']} failed: {run['message']}", "red")


def report(answer: Answer) -> None:
    page.verbatim(f"Report: {answer['report']}")


def sweep(answer: Answer) -> None:
    total = counted(len(answer["runs"]), "run")
    page.say(f"{total}: {answer['solved']} solved, {answer['reused']} reused", "bold")
    _failures(answer["runs"])

    for title, points in groupby(answer["frontier"], _curve):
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


def _curve(point: Answer) -> str:
    title = f"{runs.subject(point)}, {runs.basis(point)}: {point['risk_measure']}"
    return (
        title if point["risk_measure"] == "neutral" else f"{title}, tail {percent(point['tail'])}"
    )
