"""`hedgetree audit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command, group

app = group("audit", "Prove that nothing stored has changed.", "audit verify")

KeptHead = Annotated[
    str | None, Option(metavar="HASH", help="An earlier head that the log must contain.")
]


@command(app, "log", "store.log", "audit log --last 20")
def audit_log(last: o.Last = None) -> None:
    """List who stored what, and when."""


@command(app, "head", "store.head", "audit head > head-2025-03-31.txt")
def audit_head() -> None:
    """Print the hash to keep elsewhere."""


@command(app, "verify", "audit.verified", 'audit verify --head "$(cat head-2025-03-31.txt)"')
def verify(head: KeptHead = None) -> None:
    """Check every seal, link and definition; exit 1 if one is broken."""


@command(app, "accept", "audit.accepted", "audit accept --reason 'restored after a disk failure'")
def accept_log(
    reason: Annotated[str, Option(metavar="TEXT", help="Why the log went back.")],
) -> None:
    """Go on from the log as it stands, after a deliberate restore."""


@command(app, "evidence", "audit.written", "audit evidence 4 --out hedge-4.zip")
def evidence(
    hedge: Annotated[int, Argument(metavar="HEDGE", help="A hedge's number.")],
    out: Annotated[Path, Option(metavar="FILE", help="The ZIP file to write.")],
    bulk: Annotated[
        bool, Option("--bulk", help="Include readings, paths and nodes, not just their hashes.")
    ] = False,
) -> None:
    """Write what a hedge rests on, for an outside auditor."""


@command(
    app, "check", "audit.checked", 'audit check hedge-4.zip --head "$(cat head-2025-03-31.txt)"'
)
def check_evidence(
    file: Annotated[Path, Argument(metavar="FILE", help="What 'audit evidence' wrote.")],
    head: KeptHead = None,
) -> None:
    """Check an evidence file, with no database; exit 1 if it is wrong."""
