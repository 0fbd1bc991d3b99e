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
Delivery = Annotated[
    str | None,
    Option(
        metavar="FIRST[..LAST]",
        help="Count only the business of these periods, as in 2027 or 2027-Q2..2028.",
    ),
]
Proxy = Annotated[
    bool, Option("--proxy", help="Let a rule hedge risk that no product covers with other months.")
]


@command(
    app,
    "solve",
    "runs.run",
    "run solve --tree t40 --portfolio town --risk rho6 --tail 0.05",
    "run solve --scenarios y2025 --portfolio town",
    "run solve --tree farm --model farmer.py",
    "run solve --smps lands.cor lands.tim lands.sto",
)
def solve(
    workspace: "Workspace",
    tree: Annotated[str | None, Option(metavar="REF", help="The tree to solve on.")] = None,
    portfolio: Annotated[str | None, Option(metavar="REF", help="The portfolio to plan.")] = None,
    scenarios: Annotated[
        str | None,
        Option(metavar="REF", help="Optimise a hedging rule on these, in place of a tree."),
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE.py", help="An own model, in place of a portfolio.")
    ] = None,
    smps: Annotated[
        tuple[Path, Path, Path] | None,
        Option(metavar="CORE TIME STOCH", help="A tree and a model as SMPS files."),
    ] = None,
    risk: o.Risk = None,
    tail: o.Tail = 0.05,
    weight: o.Weight = 0.9,
    risk_every: o.RiskEvery = None,
    target: o.RegretTarget = None,
    utility: o.Utility = None,
    risk_file: o.RiskFile = None,
    risk_limit: Annotated[
        float | None,
        Option(metavar="EUR", help="Seek the most expected wealth with at most this risk."),
    ] = None,
    from_book: o.FromBook = False,
    book: o.Book = None,
    delivery: Delivery = None,
    proxy: Proxy = False,
    solver: o.Solver = "highs",
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    note: o.Note = None,
) -> Any:
    """Solve one plan, and store every decision."""
    return workspace.solve(
        tree=tree,
        portfolio=portfolio,
        scenarios=scenarios,
        model=model,
        smps=smps,
        risk=risk,
        tail=tail,
        weight=weight,
        risk_every=risk_every,
        target=target,
        utility=utility,
        risk_file=risk_file,
        risk_limit=risk_limit,
        from_book=from_book,
        book=book,
        delivery=delivery,
        proxy=proxy,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        note=note,
    )


@command(app, "evaluate", "runs.evaluation", "run evaluate 2 --count 2000 --seed 1")
def evaluate(
    workspace: "Workspace",
    run: o.Run,
    count: Annotated[
        int | None, Option(metavar="N", help="Fresh scenarios to draw [default: 2000].")
    ] = None,
    seed: Annotated[int | None, Option(min=0, max=2**63 - 1, help="[default: 1]")] = None,
    scenarios: Annotated[
        str | None, Option(metavar="REF", help="Stored scenarios, in place of fresh ones.")
    ] = None,
    note: o.Note = None,
) -> Any:
    """Measure a run's real risk, on fresh scenarios."""
    return workspace.evaluate(run, count=count, seed=seed, scenarios=scenarios, note=note)


Draws = Annotated[int, Option(metavar="N", help="Fresh scenarios to draw from the run's model.")]


@command(
    app,
    "stress",
    "outcomes.stress",
    "run stress 2 --shift spot=+50% --shift load=-5",
    "run stress 2 --scenarios crisis",
)
def stress(
    workspace: "Workspace",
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
) -> Any:
    """Shock the market just after today's trades."""
    return workspace.stress(
        run, shift=shift or (), scenarios=scenarios, count=count, seed=seed, note=note
    )


@command(app, "review", "outcomes.review", "run review 2 --spot spot --load load --heat heat")
def review(
    workspace: "Workspace",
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
) -> Any:
    """Set what happened beside what a run expected."""
    return workspace.review(
        run,
        spot=spot,
        load=load,
        heat=heat,
        gas=gas,
        co2=co2,
        shares=shares,
        count=count,
        seed=seed,
        note=note,
    )


@command(app, "list", "runs.listing", "run list --last 10")
def list_runs(workspace: "Workspace", last: o.Last = None) -> Any:
    """List the runs."""
    return workspace.list_runs(last=last)


@command(app, "show", "runs.run", "run show 2")
def show(workspace: "Workspace", run: o.Run) -> Any:
    """Show what to trade today, and what to expect."""
    return workspace.show_run(run)


@command(app, "diff", "studies.diff", "run diff 2 3")
def diff(workspace: "Workspace", first: o.Run, second: o.Run) -> Any:
    """Say which inputs and decisions differ."""
    return workspace.diff(first, second)


@command(app, "replay", "studies.replay", "run replay 2", failed=lambda answer: not answer["ok"])
def replay(workspace: "Workspace", run: o.Run) -> Any:
    """Show that stored decisions are feasible and optimal."""
    return workspace.replay(run)


@command(app, "export", "runs.exported", "run export 2 run.xlsx", "run export 2 problem.mps")
def export(workspace: "Workspace", run: o.Run, file: o.Target = None, out: o.Out = None) -> Any:
    """Write a run as a workbook, a table, MPS or SMPS.

    .xlsx has trades, positions and wealth; .csv and .parquet have every node; .mps and .smps
    state the problem.
    """
    return workspace.export_run(run, o.one_target(file, out))


@command(app, "value", "studies.value", "run value 1")
def value(workspace: "Workspace", run: o.Run) -> Any:
    """Compute wait-and-see, EVPI and VSS."""
    return workspace.value(run)


@command(app, "prune", "runs.pruned", "run prune 3 4", "run prune --all --dry-run")
def prune(
    workspace: "Workspace",
    runs: Annotated[list[int] | None, Argument(metavar="RUN...")] = None,
    all_runs: Annotated[bool, Option("--all", help="Every run that no hedge rests on.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say which.")] = False,
) -> Any:
    """Free the bulk rows of runs that no hedge rests on."""
    return workspace.prune(runs or (), all_runs=all_runs, dry_run=dry_run)
