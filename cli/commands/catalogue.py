"""`list`, `show`, `export`, `diff`, `tag` and `uses`, which every stored kind has."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgetree.cli import options as o
from hedgetree.cli.shell import command

if TYPE_CHECKING:
    from hedgetree.services import Workspace

TABLES = "to .csv, .parquet or .xlsx"


def add_catalogue(app: typer.Typer, kind: str, name: str, suffix: str, formats: str) -> None:
    """`name` and `suffix` go into the examples."""

    @command(app, "list", "versions.listing", f"{kind} list")
    def list_versions(workspace: "Workspace") -> Any:
        """List every stored version."""
        return workspace.list_versions(kind)

    @command(app, "show", "versions.details", f"{kind} show {name}@1")
    def show(workspace: "Workspace", reference: o.Ref) -> Any:
        """Show one version, with its provenance."""
        return workspace.show(kind, reference)

    def export(
        workspace: "Workspace", reference: o.Ref, file: o.Target = None, out: o.Out = None
    ) -> Any:
        return workspace.export(kind, reference, o.one_target(file, out))

    export.__doc__ = f"Write a version {formats}."
    command(app, "export", "versions.exported", f"{kind} export {name} {name}{suffix}")(export)

    @command(app, "diff", "lineage.diff", f"{kind} diff {name}@1 {name}@2")
    def diff(workspace: "Workspace", first: o.Ref, second: o.Ref) -> Any:
        """Show how two versions differ."""
        return workspace.diff_versions(kind, first, second)

    @command(app, "tag", "lineage.tagged", f"{kind} tag {name}@1 approved")
    def tag(
        workspace: "Workspace",
        reference: o.Ref,
        label: Annotated[str, typer.Argument(metavar="LABEL", help="Such as budget-2027.")],
        remove: Annotated[bool, typer.Option("--remove", help="Take the tag off.")] = False,
        note: o.Note = None,
    ) -> Any:
        """Label a version, so that NAME@LABEL means it."""
        return workspace.tag(kind, reference, label, remove=remove, note=note)

    @command(app, "uses", "lineage.uses", f"{kind} uses {name}@1")
    def uses(workspace: "Workspace", reference: o.Ref) -> Any:
        """List the runs and hedges that rest on a version."""
        return workspace.uses(kind, reference)
