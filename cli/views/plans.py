"""Plans, sweeps and reports."""

from itertools import groupby

from hedgetree.cli.views import Answer, page, runs, studies, versions
from hedgetree.services.domain.words import NOTHING, counted, figure, millions, number, percent, ref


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
        amount = figure if run["model"] else millions
        rows.append(
            [
                run["id"],
                run["risk_measure"] + (f" {run['kind']}" if run["scenarios"] else ""),
                runs.subject(run),
                amount(fresh.get("expected_wealth", run["expected_wealth"])),
                amount(run.get("shortfall")),
                amount(fresh.get("shortfall")),
                NOTHING if ratio is None else f"{ratio:.2f}×",
            ]
        )
    is_fresh = all(run["evaluation"]["fresh"] for run in shown if run["evaluation"])
    evaluated = ">Shortfall,\nfresh" if is_fresh else ">Shortfall,\nNOT fresh"
    heads = [">Run", "Risk", "Portfolio", ">Expected\nwealth", ">Shortfall,\nown", evaluated]
    page.table([*heads, ">vs volume\nhedge"], rows)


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

    sets = {run["id"]: runs.making(run)["set"] for run in answer["runs"]}
    is_model = any(run["model"] for run in answer["runs"])
    amount, unit = (figure, "") if is_model else (number, "\nEUR")
    for (title, stated), points in groupby(
        answer["frontier"], lambda p: (_curve(p), sets[p["id"]])
    ):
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


def _curve(point: Answer) -> str:
    title = f"{runs.subject(point)}, {runs.basis(point)}: {point['risk_measure']}"
    return (
        title if point["risk_measure"] == "neutral" else f"{title}, tail {percent(point['tail'])}"
    )
