"""`hedgetree tree`."""

from typing import Annotated, Literal

from typer import Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.catalogue import TABLES, add_catalogue
from hedgetree.cli.shell import command, group
from hedgetree.services.domain.run_spec import Period

app = group(
    "tree", "Scenario trees: what is known when.", "tree build t40 --scenarios y2025 --leaves 40"
)


@command(app, "build", "versions.stored", "tree build t40 --scenarios y2025 --leaves 40")
def build_tree(
    name: o.Name,
    scenarios: o.Source,
    leaves: Annotated[int | None, Option(metavar="N", help="How many leaves.")] = None,
    tolerance: o.Tolerance = None,
    stage_tolerances: Annotated[
        str | None,
        Option(metavar="E1,E2,...", help="Each stage's largest error, in place of a count."),
    ] = None,
    branch_every: Annotated[
        Period | None, Option(help="[default: week; without times, step]")
    ] = None,
    branch_at: Annotated[
        str | None, Option(metavar="T1,T2,...", help="The only steps, dates or times to branch at.")
    ] = None,
    method: o.Method = "forward",
    node_values: Annotated[
        Literal["medoid", "mean"] | None,
        Option(
            help="A cluster's representative, or its mean [default: medoid; with quotes, mean]."
        ),
    ] = None,
    order: o.Order = 2,
    norm: o.Norm = "2",
    scale: o.Scale = "std",
    emphasis: o.Emphasis = None,
    add_root: Annotated[
        bool, Option("--add-root", help="Put a step before the first, for two-stage problems.")
    ] = False,
    note: o.Note = None,
) -> None:
    """Cluster scenarios into a tree."""


@command(app, "import", "versions.stored", "tree import mine tree.csv")
def import_tree(
    name: o.Name,
    file: o.File,
    timezone: o.Zone = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    dry_run: o.DryRun = False,
    note: o.Note = None,
) -> None:
    """Read a tree from a file.

    Its columns are node, parent, time or step, probability (unconditional), then the components.
    """


@command(app, "distance", "studies.distance", "tree distance t40 t20")
def tree_distance(
    first: o.Ref, second: o.Ref, order: o.Order = 2, norm: o.Norm = "2", scale: o.Scale = "std"
) -> None:
    """The exact nested distance between two trees."""


@command(app, "prune", "space.pruned", "tree prune t40@1", "tree prune --before 2025-01-01")
def prune_trees(trees: o.Refs = None, before: o.Before = None, dry_run: o.OnlySay = False) -> None:
    """Free the nodes of trees that no hedge rests on.

    The runs on them are pruned too.
    """


add_catalogue(app, "tree", "t40", ".parquet", TABLES)
