"""Tags, differences between versions, and what rests on a version."""

from hedgetree.cli.views import Answer, page
from hedgetree.services.domain.words import apart, change, counted, figure, moment, ref, stretches

_LISTED = 12


def tagged(answer: Answer) -> None:
    version, tag = ref(answer["name"], answer["version"]), f"{answer['name']}@{answer['tag']}"
    if answer["removed"]:
        page.say(f"Removed the tag {answer['tag']} from {version}.")
    elif not answer["changed"]:
        page.say(f"Unchanged: {tag} is {version}.")
    else:
        was = f"; it was {ref(answer['name'], answer['previous'])}" if answer["previous"] else ""
        page.say(f"{tag} is now {version}{was}.")


def diff(answer: Answer) -> None:
    first, second = answer["versions"]
    page.say(f"{first} and {second} {'hold the same' if answer['same'] else 'differ'}.", "bold")
    titles = {"made": "Made with", "facts": "Fact", "keys": "Key", "expected": "Expected mean"}
    for key, title in titles.items():
        pairs = {name: pair for name, pair in answer[key].items() if not name.endswith("digest")}
        if pairs:
            page.say()
            page.table([title, first, second], ([k, *apart(v)] for k, v in pairs.items()))
    if answer["source"]:
        page.say()
        page.verbatim("\n".join(answer["source"]))
    if rows := answer["rows"]:
        page.heading(
            f"{counted(rows['common'], 'row')} in both, {rows['only_first']:,} only in {first}, "
            f"{rows['only_second']:,} only in {second}"
        )
    for version, only in zip(answer["versions"], answer["only"], strict=False):
        if only["stretches"]:
            page.say(f"Only in {version}: {stretches(only)}.")
    for column in (column for column in answer["columns"] if column["changed"]):
        changes = column["changes"]
        some = "; the largest changes" if column["changed"] > len(changes) else ""
        page.heading(f"{column['column']}: {counted(column['changed'], 'value')} changed{some}")
        keys = ["Time (UTC)" if key == "time" else key.capitalize() for key in changes[0]["at"]]
        lines = ([*_place(it["at"]), *apart(it["values"]), change(it["values"])] for it in changes)
        page.table([*keys, f">{first}", f">{second}", ">Change"], lines)
    same = [column["column"] for column in answer["columns"] if not column["changed"]]
    if same and rows["common"]:
        page.say()
        page.say(f"The same in the rows that both have: {_some(same)}.")


def _place(at: Answer) -> list[str]:
    return [moment(value) if key == "time" else str(value) for key, value in at.items()]


def uses(answer: Answer) -> None:
    version = ref(answer["name"], answer["version"])
    found = {
        "versions": [f"{v['kind']} {ref(v['name'], v['version'])}" for v in answer["versions"]],
        **{key: answer[key] for key in ("runs", "evaluations", "backtests", "reviews")},
        "stress tests": answer["stress_tests"],
    }
    if any(found.values()):
        page.say(f"What rests on {version}", "bold")
        page.facts({key: _some(items) for key, items in found.items() if items})
        page.say()
    else:
        page.say(f"Nothing rests on {version}.")
    if hedges := answer["hedges"]:
        rows = ([h["id"], figure(h["run"]), h["status"], _through(h)] for h in hedges)
        page.table([">Hedge", ">Run", "Status", "Rests on it through"], rows)
    elif any(found.values()):
        page.say("No hedge rests on it.")
    if answer["same_content"]:
        page.warn(f"the same content is stored as {_some(answer['same_content'])}: ask there too")


def _through(hedge: Answer) -> str:
    return {"run": "its run", "evaluation": "its run's evaluation"}[hedge["through"]]


def _some(items: list[object]) -> str:
    more = f" and {len(items) - _LISTED:,} more (--json lists all)" if items[_LISTED:] else ""
    return ", ".join(map(str, items[:_LISTED])) + more
