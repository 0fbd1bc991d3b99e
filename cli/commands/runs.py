"""`hedgetree run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command, group

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = group("run", "Solve, evaluate and examine plans.", "run solve --tree t40 --portfolio town")

Many = list[str] | None


@command(
    app,
    "solve",
    "runs.run",
    "run solve --tree t40 --portfolio town --risk rho6 --tail 0.05",
    "run solve --scenarios y2025 --portfolio town",
    "run solve --scenarios y2025 --portfolio town --volume-hedge",
    "run solve --tree farm --model farmer.py",
    "run solve --scenarios prices --model lake.py --set capacity=80",
    "run solve --smps lands.cor lands.tim lands.sto",
)
@o.of_runs("solve")
def solve(
    tree: Annotated[str | None, Option(metavar="REF", help="The tree to solve on.")] = None,
    portfolio: Annotated[str | None, Option(metavar="REF", help="The portfolio to plan.")] = None,
    scenarios: Annotated[
        str | None,
        Option(metavar="REF", help="In place of a tree: for a hedging rule, or a model's lattice."),
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE.py", help="An own model, in place of a portfolio.")
    ] = None,
    smps: Annotated[
        tuple[Path, Path, Path] | None,
        Option(metavar="CORE TIME STOCH", help="A tree and a model as SMPS files."),
    ] = None,
    **options: Any,
) -> None:
    """Solve one plan, and store every decision."""


@command(app, "evaluate", "runs.evaluation", "run evaluate 2 --count 2000 --seed 1")
def evaluate(
    run: o.Run,
    count: Annotated[
        int | None, Option(metavar="N", help="Fresh scenarios to draw [default: 2000].")
    ] = None,
    seed: Annotated[int | None, Option(min=0, max=2**63 - 1, help="[default: 1]")] = None,
    scenarios: Annotated[
        str | None, Option(metavar="REF", help="Stored scenarios, in place of fresh ones.")
    ] = None,
    note: o.Note = None,
) -> None:
    """Measure a run's real risk, on fresh scenarios."""


Draws = Annotated[int, Option(metavar="N", help="Fresh scenarios to draw from the run's model.")]


@command(
    app,
    "stress",
    "outcomes.stress",
    "run stress 2 --shift spot=+50% --shift load=-5",
    "run stress 2 --scenarios crisis",
)
def stress(
    run: o.Run,
    shift: Annotated[
        Many, Option(metavar="COMPONENT=CHANGE", help="As spot=+20 or gas=+50%. May be repeated.")
    ] = None,
    scenarios: Annotated[
        str | None, Option(metavar="REF", help="Stored scenarios, in place of a shift.")
    ] = None,
    count: Draws = 2000,
    seed: o.Seed = 1,
    note: o.Note = None,
) -> None:
    """Shock the market just after today's trades."""


@command(app, "review", "outcomes.review", "run review 2 --spot spot --load load --heat heat")
def review(
    run: o.Run,
    spot: o.Spot,
    load: o.Load,
    heat: o.OptionalHeat = None,
    gas: o.Gas = None,
    co2: o.Co2 = None,
    shares: o.Shares = None,
    count: Draws = 2000,
    seed: o.Seed = 1,
    note: o.Note = None,
) -> None:
    """Set what happened beside what a run expected."""


@command(app, "list", "runs.listing", "run list --last 10")
def list_runs(last: o.Last = None) -> None:
    """List the runs."""


@command(app, "show", "runs.run", "run show 2")
def show_run(run: o.Run) -> None:
    """Show what to trade today, and what to expect."""


@command(app, "diff", "studies.diff", "run diff 2 3")
def diff(first: o.Run, second: o.Run) -> None:
    """Say which inputs and decisions differ."""


@command(app, "replay", "studies.replay", "run replay 2")
def replay(run: o.Run) -> None:
    """Show that stored decisions are feasible and optimal."""


@command(app, "export", "runs.exported", "run export 2 run.xlsx", "run export 2 problem.mps")
def export(workspace: "Workspace", run: o.Run, file: o.Target = None, out: o.Out = None) -> Any:
    """Write a run as a workbook, a table, MPS or SMPS.

    .xlsx has trades, positions and wealth; .csv and .parquet have every node; .mps and .smps
    state the problem.
    """
    return workspace.export_run(run, o.one_target(file, out))


@command(app, "value", "studies.value", "run value 1")
def value(run: o.Run) -> None:
    """Compute wait-and-see, EVPI and VSS."""


@command(app, "prune", "runs.pruned", "run prune 3 4", "run prune --all --dry-run")
def prune(
    workspace: "Workspace",
    runs: Annotated[list[int] | None, Argument(metavar="RUN...")] = None,
    all_runs: Annotated[bool, Option("--all", help="Every run that no hedge rests on.")] = False,
    dry_run: o.OnlySay = False,
) -> Any:
    """Free the bulk rows of runs that no hedge rests on."""
    return workspace.prune(runs or (), all_runs=all_runs, dry_run=dry_run)
