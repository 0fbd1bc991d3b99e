"""`hedgetree run sweep` and `run backtest`: many plans at once."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.runs import app
from hedgetree.cli.shell import command
from hedgetree.services import InputError
from hedgetree.services.domain import run_spec

if TYPE_CHECKING:
    from hedgetree.services import Workspace

Many = list[str] | None


@command(
    app,
    "sweep",
    "plans.sweep",
    "run sweep --tree t40 --portfolio town \\",
    "    --risk avar,rho6 --weight 0,0.5,0.9,1",
    "run sweep --scenarios fan --portfolio town --min-cash 15e6,20e6",
    "run sweep --scenarios prices --model lake.py \\",
    "    --risk avar --set capacity=80,100 --evaluate-on fresh",
)
@o.of_runs("sweep")
def sweep(
    workspace: "Workspace",
    portfolio: Annotated[Many, Option(metavar="REF", help="Repeat it for more.")] = None,
    model: Annotated[
        list[Path] | None, Option(metavar="FILE.py", help="Own models, in place of portfolios.")
    ] = None,
    tree: Annotated[Many, Option(metavar="REF", help="Repeat it for more.")] = None,
    scenarios: Annotated[
        Many, Option(metavar="REF", help="For hedging rules or lattices. Repeat it for more.")
    ] = None,
    evaluate: Annotated[
        int,
        Option(min=0, metavar="N", help="Evaluate on N fresh scenarios; with --min-cash, 2000."),
    ] = 0,
    evaluate_on: Annotated[
        str | None, Option(metavar="REF", help="Also evaluate each on these stored scenarios.")
    ] = None,
    cluster: o.Cluster = None,
    jobs: o.Jobs = None,
    **options: Any,
) -> Any:
    """Solve a grid of runs, and print the mean-risk frontier, or what each floor on cash costs.

    An interrupted sweep goes on where it stopped when it is run again.
    """
    for option in run_spec.options("sweep"):
        if option.swept is not None and (given := options[option.name]):
            items = [item.strip() for each in given for item in each.split(",")]
            options[option.name] = items if option.name == "risk" else _numbers(items)
    options |= {"evaluate": evaluate, "cluster": cluster, "jobs": jobs}
    options |= {"model": model or (), "evaluate_on": evaluate_on}
    return workspace.sweep(
        portfolio=portfolio or (), tree=tree or (), scenarios=scenarios or (), **options
    )


def _numbers(items: list[str]) -> list[float]:
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(f"cannot read {','.join(items)!r}: list numbers as 0,0.5,1") from None


@command(
    app,
    "backtest",
    "studies.backtest",
    "run backtest --spot spot --load load --heat heat \\",
    "    --portfolio town --years 2018-2024",
    "run backtest --spot spot --load load --gas gas --co2 co2 \\",
    "    --heat heat --portfolio town --years 2017-2024 \\",
    "    --every month --out backtest.html",
)
@o.of_runs("backtest")
def backtest(
    spot: o.Spot,
    load: o.Load,
    portfolio: Annotated[str, Option(metavar="REF", help="The portfolio to plan.")],
    years: Annotated[str, Option(metavar="FIRST-LAST", help="The years in which plans begin.")],
    heat: o.OptionalHeat = None,
    gas: o.Gas = None,
    co2: o.Co2 = None,
    shares: o.Shares = None,
    quotes: Annotated[
        str | None, Option(metavar="REF", help="Futures quotes by trading day, to trade at.")
    ] = None,
    every: Annotated[
        Literal["month", "quarter", "year"], Option(help="How often a new plan begins.")
    ] = "year",
    months: Annotated[
        int | None,
        Option(metavar="N", help="Months in a plan [default: 12 yearly, 3 quarterly, 6 monthly]."),
    ] = None,
    hold: Annotated[
        bool, Option("--hold", help="Hold each plan's first trades until delivery.")
    ] = False,
    carry: Annotated[
        bool, Option("--carry", help="Start each plan from the book and cash of the one before.")
    ] = False,
    method: Annotated[
        Literal["rule", "tree", "members"],
        Option(help="Plan with a hedging rule, a tree, or a tree on its members."),
    ] = "rule",
    count: Annotated[int, Option(metavar="N", help="Scenarios for each plan.")] = 1000,
    leaves: Annotated[int, Option(metavar="N", help="Leaves of each plan's tree.")] = 40,
    seed: o.Seed = 0,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE.html", help="Write a page of charts.")
    ] = None,
    cluster: o.Cluster = None,
    jobs: o.Jobs = None,
    **options: Any,
) -> None:
    """Plan on past days, and settle on what really happened.

    Futures without --quotes trade at the model's prices. An interrupted backtest goes on where it
    stopped when it is run again.
    """
