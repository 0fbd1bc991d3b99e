"""`hedgetree run sweep` and `run backtest`: many plans at once."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.plans import any_failed
from hedgetree.cli.commands.runs import Delivery, Proxy, app
from hedgetree.cli.shell import command
from hedgetree.services import InputError

if TYPE_CHECKING:
    from hedgetree.services import Workspace

Many = list[str] | None


@command(
    app,
    "sweep",
    "plans.sweep",
    "run sweep --tree t40 --portfolio town \\",
    "    --risk avar,rho6 --weight 0,0.5,0.9,1",
    failed=any_failed,
)
def sweep(
    workspace: "Workspace",
    portfolio: Annotated[list[str], Option(metavar="REF", help="Repeat it for more.")],
    tree: Annotated[Many, Option(metavar="REF", help="Repeat it for more.")] = None,
    scenarios: Annotated[
        Many, Option(metavar="REF", help="For hedging rules. Repeat it for more.")
    ] = None,
    risk: Annotated[Many, Option(metavar="NAME,...", help="[default: avar]")] = None,
    weight: Annotated[
        Many, Option(metavar="GAMMA,...", help="[default: 0,0.1,0.25,0.5,0.9,1]")
    ] = None,
    tail: Annotated[Many, Option(metavar="ALPHA,...", help="[default: 0.05]")] = None,
    risk_every: o.RiskEvery = None,
    target: o.RegretTarget = None,
    utility: o.Utility = None,
    risk_file: o.RiskFile = None,
    from_book: o.FromBook = False,
    book: o.Book = None,
    delivery: Delivery = None,
    proxy: Proxy = False,
    evaluate: Annotated[
        int, Option(min=0, metavar="N", help="Also evaluate each on N fresh scenarios.")
    ] = 0,
    solver: o.Solver = "highs",
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    cluster: o.Cluster = None,
    jobs: o.Jobs = None,
    note: o.Note = None,
) -> Any:
    """Solve a grid of runs, and print the mean-risk frontier.

    An interrupted sweep goes on where it stopped when it is run again.
    """
    grid: dict[str, Any] = {
        "risk": _items(risk),
        "weight": _numbers(weight),
        "tail": _numbers(tail),
    }
    return workspace.sweep(
        portfolio=portfolio,
        tree=tree or (),
        scenarios=scenarios or (),
        **{name: values for name, values in grid.items() if values},
        risk_every=risk_every,
        target=target,
        utility=utility,
        risk_file=risk_file,
        from_book=from_book,
        book=book,
        delivery=delivery,
        proxy=proxy,
        evaluate=evaluate,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        cluster=cluster,
        jobs=jobs,
        note=note,
    )


def _items(given: Many) -> list[str]:
    return [item.strip() for each in given or () for item in each.split(",")]


def _numbers(given: Many) -> list[float]:
    try:
        return [float(item) for item in _items(given)]
    except ValueError:
        raise InputError(
            f"cannot read {' '.join(given or ())!r}: list numbers as 0,0.5,1"
        ) from None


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
def backtest(
    workspace: "Workspace",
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
    method: Annotated[
        Literal["rule", "tree"], Option(help="Plan with a hedging rule or a tree.")
    ] = "rule",
    count: Annotated[int, Option(metavar="N", help="Scenarios for each plan.")] = 1000,
    leaves: Annotated[int, Option(metavar="N", help="Leaves of each plan's tree.")] = 40,
    seed: o.Seed = 0,
    risk: o.Risk = None,
    tail: o.Tail = 0.05,
    weight: o.Weight = 0.9,
    risk_every: o.RiskEvery = None,
    target: o.RegretTarget = None,
    utility: o.Utility = None,
    risk_file: o.RiskFile = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE.html", help="Write a page of charts.")
    ] = None,
    cluster: o.Cluster = None,
    jobs: o.Jobs = None,
    note: o.Note = None,
) -> Any:
    """Plan on past days, and settle on what really happened.

    Futures without --quotes trade at the model's prices. An interrupted backtest goes on where it
    stopped when it is run again.
    """
    return workspace.backtest(
        spot=spot,
        load=load,
        heat=heat,
        portfolio=portfolio,
        years=years,
        gas=gas,
        co2=co2,
        shares=shares,
        quotes=quotes,
        every=every,
        months=months,
        hold=hold,
        out=out,
        method=method,
        count=count,
        leaves=leaves,
        seed=seed,
        risk=risk,
        tail=tail,
        weight=weight,
        risk_every=risk_every,
        target=target,
        utility=utility,
        risk_file=risk_file,
        cluster=cluster,
        jobs=jobs,
        note=note,
    )
