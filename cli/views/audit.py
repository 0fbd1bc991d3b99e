"""Verdicts on a store, and on a hedge's evidence."""

from hedgetree.cli.views import Answer, page, store
from hedgetree.services.domain.words import counted, moment

_LISTED = 5
_MOST_PROBLEMS = 20


def verified(answer: Answer) -> None:
    store.verdict(answer)
    if answer["ok"]:
        page.say("Every table, view, function, trigger and constraint is the release's.")
    if own := answer["own_objects"]:
        more = f" and {counted(len(own) - _LISTED, 'other')}" if own[_LISTED:] else ""
        page.say(f"Not hedgetree's, and not checked: {', '.join(own[:_LISTED])}{more}.")
    _former_heads(answer)


def accepted(answer: Answer) -> None:
    page.say(f"This client now goes on from entry {answer['seq']}.", "bold")
    page.verbatim(f"Head: {answer['head']}")
    _former_heads(answer)


def _former_heads(answer: Answer) -> None:
    for seen in answer["former_heads"]:
        why = f"given up: {seen['reason']}" if seen["reason"] else "of a store that was here before"
        page.say(f"Entry {seen['seq']}, seen on {moment(seen['at'])} UTC, was {why}")


def written(answer: Answer) -> None:
    page.verbatim(f"Wrote {answer['file']}")
    page.say(
        f"It holds hedge {answer['hedge']} in {counted(answer['records'], 'record')} and the log's "
        f"{counted(answer['entries'], 'entry', 'entries')}, in {answer['bytes'] / 1e6:,.2f} MB. "
        "The page to read is hedge.html."
    )
    page.verbatim(f"Head: {answer['head']}")


def checked(answer: Answer) -> None:
    if not answer["ok"]:
        page.say("The evidence does NOT hold.", "bold red")
        for each in answer["problems"][:_MOST_PROBLEMS]:
            page.say(f"- {each['member']}: {each['problem']}")
        if (more := len(answer["problems"]) - _MOST_PROBLEMS) > 0:
            page.say(f"And {counted(more, 'other problem')}.")
        return
    page.say(
        f"The evidence for hedge {answer['hedge']} is whole: "
        f"{counted(answer['records'], 'record')} and the page match the log.",
        "bold",
    )
    page.table(
        [">Entry", "At (UTC)", "Status", "By", "Reason"],
        (
            [e["seq"], moment(e["at"]), e["status"], e["actor"], e["reason"]]
            for e in answer["events"]
        ),
    )
    page.verbatim(f"Head: {answer['head']}")
    if (vouched := answer["vouched_to"]) is None:
        page.say("A forged file can agree with itself too: give --head with a head that you kept.")
    elif any(event["seq"] > vouched for event in answer["events"]):
        page.warn(f"your head is entry {vouched}, and does not vouch for the events after it")
    else:
        page.say(f"Your head, entry {vouched}, vouches for all of this.")
