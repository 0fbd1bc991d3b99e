"""`hedgetree audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command, group

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = group("audit", "Prove that nothing stored has changed.", "audit verify")

KeptHead = Annotated[
    str | None, Option(metavar="HASH", help="An earlier head that the log must contain.")
]


@command(app, "log", "store.log", "audit log --last 20")
def log(workspace: "Workspace", last: o.Last = None) -> Any:
    """List who stored what, and when."""
    return workspace.audit_log(last=last)


@command(app, "head", "store.head", "audit head > head-2025-03-31.txt")
def head(workspace: "Workspace") -> Any:
    """Print the hash to keep elsewhere."""
    return workspace.audit_head()


@command(
    app,
    "verify",
    "audit.verified",
    'audit verify --head "$(cat head-2025-03-31.txt)"',
    failed=lambda answer: not answer["ok"],
)
def verify(workspace: "Workspace", head: KeptHead = None) -> Any:
    """Check every seal, link and definition; exit 1 if one is broken."""
    return workspace.verify(head=head)


@command(app, "accept", "audit.accepted", "audit accept --reason 'restored after a disk failure'")
def accept(
    workspace: "Workspace",
    reason: Annotated[str, Option(metavar="TEXT", help="Why the log went back.")],
) -> Any:
    """Go on from the log as it stands, after a deliberate restore."""
    return workspace.accept_log(reason=reason)


@command(app, "evidence", "audit.written", "audit evidence 4 --out hedge-4.zip")
def evidence(
    workspace: "Workspace",
    hedge: Annotated[int, Argument(metavar="HEDGE", help="A hedge's number.")],
    out: Annotated[Path, Option(metavar="FILE", help="The ZIP file to write.")],
    bulk: Annotated[
        bool, Option("--bulk", help="Include readings, paths and nodes, not just their hashes.")
    ] = False,
) -> Any:
    """Write what a hedge rests on, for an outside auditor."""
    return workspace.evidence(hedge, out=out, bulk=bulk)


@command(
    app,
    "check",
    "audit.checked",
    'audit check hedge-4.zip --head "$(cat head-2025-03-31.txt)"',
    failed=lambda answer: not answer["ok"],
)
def check(
    workspace: "Workspace",
    file: Annotated[Path, Argument(metavar="FILE", help="What 'audit evidence' wrote.")],
    head: KeptHead = None,
) -> Any:
    """Check an evidence file, with no database; exit 1 if it is wrong."""
    return workspace.check_evidence(file, head=head)
