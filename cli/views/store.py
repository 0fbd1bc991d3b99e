"""Query results, the audit log, and the care of the database."""

import json
import sys
from typing import Any

from hedgetree.cli.views import Answer, page
from hedgetree.services.domain.words import counted, moment, printable


def rows(answer: list[Answer] | str) -> None:
    """CSV as it is; otherwise a table, or a block per row where the table would not fit."""
    if isinstance(answer, str):
        sys.stdout.write(printable(answer) if sys.stdout.isatty() else answer)
        return
    names = list(answer[0]) if answer else []
    cells = [[_cell(value) for value in row.values()] for row in answer]
    widths = [max(map(len, column)) for column in zip(names, *cells, strict=True)]
    if sum(widths) + 2 * len(widths) > page.width():
        indent = max(map(len, names))
        for row in cells:
            page.verbatim("".join(f"{n:<{indent}}  {c}\n" for n, c in zip(names, row, strict=True)))
    elif answer:
        is_number = [all(isinstance(row[n], int | float | None) for row in answer) for n in names]
        page.table(
            [
                ">" + n if right else f"{n} ".lstrip(">")
                for n, right in zip(names, is_number, strict=True)
            ],
            cells,
        )
    page.say(f"({counted(len(answer), 'row')})", "dim")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def log(entries: list[Answer]) -> None:
    page.table(
        [">Seq", "At (UTC)", "Actor", "Action", "Subject"],
        ([e["seq"], moment(e["at"]), e["actor"], e["action"], e["subject"]] for e in entries),
    )


def head(answer: Answer) -> None:
    page.verbatim(answer["head"])


def verdict(answer: Answer) -> None:
    checked = (
        f"{counted(answer['entries'], 'entry', 'entries')} and {counted(answer['rows'], 'row')}"
    )
    if answer["ok"]:
        page.say(f"The audit trail is whole: {checked} match their seals.", "bold")
        page.verbatim(f"Head: {answer['head']}")
    else:
        page.say(
            f"The audit trail is BROKEN: {counted(len(answer['problems']), 'problem')} in "
            f"{checked}.",
            "bold red",
        )
        problems(answer["problems"])


def problems(found: list[Answer]) -> None:
    for each in found:
        where = [] if each["seq"] is None else [f"entry {each['seq']}"]
        where += [f"table {each['table']}"] if each["table"] else []
        place = f" ({', '.join(where)})" if where else ""
        page.verbatim(f"- {each['subject']}{place}: {each['problem']}")


def url(answer: Answer) -> None:
    page.verbatim(answer["url"])


def served(answer: Answer) -> None:
    url(answer)
    page.say("Whoever has this address can read the store from this machine. Ctrl-C stops.", "dim")


def upgraded(answer: Answer) -> None:
    before, now = answer["previous"], answer["revision"]
    if before == now:
        page.say(f"The schema is up to date at revision {now}.")
    elif before:
        page.say(f"The schema went from {before} to revision {now}.")
    else:
        page.say(f"The schema was created at revision {now}.")


def backed_up(answer: Answer) -> None:
    page.verbatim(f"Wrote {counted(answer['entries'], 'entry', 'entries')} to {answer['file']}")
    page.verbatim(f"Head: {answer['head']}")


def restored(answer: Answer) -> None:
    page.verbatim(f"Restored {answer['file']}.")
    verdict(answer)


def stopped(answer: Answer) -> None:
    page.say(
        "The embedded server is stopped."
        if answer["stopped"]
        else "The embedded server was not running."
    )
