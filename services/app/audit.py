"""The audit log: reading it, and proving that nothing has changed."""

import re
from dataclasses import asdict

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import verification


def audit_log(session: Session, *, last: int | None = None) -> list[Answer]:
    """The log's entries, or its `last` ones, oldest first."""
    query = "SELECT * FROM audit_log ORDER BY seq DESC LIMIT :last"
    return session.fetch(query, last=last)[::-1]


def audit_head(session: Session) -> Answer:
    """The hash to keep elsewhere: it stands for everything stored until now."""
    seq, head = session.read(verification.head)
    return {"head": head, "seq": seq}


def verify(session: Session, *, head: str | None = None) -> Answer:
    """Recompute every seal and link. `ok` is false if `problems` names anything."""
    if head is not None:
        head = head.strip().lower()
        if not re.fullmatch("[0-9a-f]{64}", head):
            raise InputError("--head takes the 64 digits that 'hedgetree audit head' printed")
    verdict = session.read(verification.verify, head)
    if unguarded := session.read(verification.disabled_guards):
        progress.notice(f"the triggers that guard {', '.join(unguarded)} are switched off")
    return {"ok": not verdict.problems, **asdict(verdict)}
