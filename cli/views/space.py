"""What takes the store's space, and what pruning frees."""

from hedgetree.cli.views import Answer, page
from hedgetree.services.domain.words import counted, number

_KINDS = {"tree": "trees", "run": "runs", "hedge": "hedges"}
_AMOUNTS = {
    "bytes": ">Takes\nMB",
    "prunable": ">Prunable\nMB",
    "prunable_approved": ">More with\n--approved",
}


def _megabytes(size: int) -> str:
    return number(size / 1e6, 1 if size < 1e7 else 0) if size else ""


def _amounts(row: Answer) -> list[str]:
    return [_megabytes(row[key]) for key in _AMOUNTS]


def space(answer: Answer) -> None:
    page.say(f"The store takes {_megabytes(answer['bytes'])} MB.", "bold")
    rows = [
        [_KINDS.get(each["kind"], each["kind"]), number(each["count"]), *_amounts(each)]
        for each in answer["kinds"]
    ]
    rest = ["the rest, and free pages", "", _megabytes(answer["other"]), "", ""]
    page.table(["Kind", ">Count", *_AMOUNTS.values()], [*rows, rest])
    if answer["largest"]:
        page.say()
        page.table(
            ["The largest", *_AMOUNTS.values()],
            ([f"{each['kind']} {each['name']}", *_amounts(each)] for each in answer["largest"]),
        )
    if answer["prunable"] or answer["prunable_approved"]:
        page.say("To free it: hedgetree scenarios prune, tree prune and run prune.", "dim")


def pruned(answer: Answer) -> None:
    verb, names = "Would prune" if answer["dry_run"] else "Pruned", answer["pruned"]
    if names:
        what = counted(len(names), "tree" if answer["kind"] == "tree" else "scenario set")
        size = _megabytes(answer["bytes"]) or "0"
        page.say(f"{verb} {what}, about {size} MB: {', '.join(names)}.", "bold")
    else:
        page.say("There is nothing to prune.", "bold")
    if runs := answer["runs"]:
        listed = ", ".join(map(str, runs))
        page.say(f"With the nodes go the decisions of {counted(len(runs), 'run')}: {listed}.")
    if answer["lost"] and answer["kind"] == "scenarios":
        page.say(f"These cannot be drawn again: {', '.join(answer['lost'])}.")
    for each in answer["kept"]:
        page.say(f"{each['version']} stays: {each['reason']}.")
