"""The audit log: reading it, and proving that nothing has changed."""

import re
from dataclasses import asdict

from hedgetree.services.app.hedges.recorded import false_valuations
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import verdicts, verification
from hedgetree.services.store.heads import Recalled
from hedgetree.services.store.provenance import require_text
from hedgetree.services.store.verification import Problem


def audit_log(session: Session, *, last: int | None = None) -> list[Answer]:
    """The log's entries, or its `last` ones, oldest first."""
    query = "SELECT * FROM audit_log ORDER BY seq DESC LIMIT :last"
    return session.fetch(query, last=last)[::-1]


def audit_head(session: Session) -> Answer:
    """The hash to keep elsewhere: it stands for everything stored until now."""
    seq, head = session.read(verification.head)
    return {"head": head, "seq": seq}


def verify(session: Session, *, head: str | None = None) -> Answer:
    """Check every seal, link and definition, and compute each recorded valuation again.

    `ok` is false if `problems` names anything.
    """
    kept = kept_head(head)
    recalled = session.database.recall()
    verdict = session.read(verification.verify_store, kept)
    answer = asdict(verdict)
    if not verdict.problems:
        answer["problems"] += map(asdict, session.read(false_valuations))
    if recalled.is_lost:
        lost = (
            f"it does not continue from {recalled.last}: it was shortened or rewritten, or an "
            "older backup was put back. If that was meant, run 'hedgetree audit accept'"
        )
        answer["problems"].append(asdict(Problem(None, "the audit log", "audit_entry", lost)))
    elif verdict.entries and not (recalled.last or kept):
        progress.notice("this client remembers no earlier head: only --head shows a shortened log")
    if verdict.entries or answer["problems"]:
        session.read(verdicts.keep, session.database.home, verdict.head, len(answer["problems"]))
    return {"ok": not answer["problems"], **answer, **_former(recalled)}


def accept_log(session: Session, *, reason: str) -> Answer:
    """Go on from the log as it stands, after a deliberate restore. The lost head stays on file."""
    if not require_text(reason, "the reason").strip():
        raise InputError("the reason is empty: say with --reason why the log went back")
    recalled = session.database.recall(give_up=reason)
    if not recalled.is_lost:
        raise InputError("the log holds all that this client has seen: there is nothing to accept")
    return audit_head(session) | _former(recalled)


def kept_head(head: str | None) -> str | None:
    if head is not None and not re.fullmatch("[0-9a-f]{64}", head := head.strip().lower()):
        raise InputError("--head takes the 64 digits that 'hedgetree audit head' printed")
    return head


def _former(recalled: Recalled) -> Answer:
    heads = [
        {"seq": seen.seq, "head": seen.head, "at": seen.at, "reason": seen.given_up}
        for seen in recalled.former
    ]
    return {"former_heads": heads}
