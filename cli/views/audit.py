"""Verdicts on a store, and on a hedge's evidence."""

from hedgetree.cli.views import Answer, page, store
from hedgetree.cli.views.words import counted, moment

_LISTED = 5


def verified(answer: Answer) -> None:
    store.verdict(answer)
    if answer["ok"]:
        page.say("Every table, view, function, trigger and constraint is the release's.")
        if seen := answer["last_seen"]:
            page.say(f"The log continues from entry {seen['seq']}, seen {moment(seen['at'])} UTC.")
        else:
            page.say("This client remembers no earlier head, so only --head shows a shortened log.")
    if own := answer["own_objects"]:
        more = f" and {counted(len(own) - _LISTED, 'other')}" * (len(own) > _LISTED)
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
