"""Approving a run: its orders enter a book."""

from hedgetree.services.app.hedges.book import opened
from hedgetree.services.app.hedges.listing import shown
from hedgetree.services.app.runs.execution import load_problem
from hedgetree.services.app.runs.replay import derive
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy, holdings, runs, summaries, verification
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance


def approve(session: Session, run: int, *, reason: str, book: str | None = None) -> Answer:
    """Enter a run's orders in a book, even if there are none.

    The book is by default the one that the run started from. If the orders or figures do not follow
    from the run's decisions, or the book's policy refuses the approval, this raises `JobError`.
    """
    stored = session.read(runs.find, run)
    result = stored.solved("approved")
    if flaw := _flaw(session, stored, result):
        raise JobError(f"run {run} cannot be approved, because {flaw}")
    with session.database.transaction() as connection:
        lock_log(connection)
        name = opened(connection, stored.inputs.book_name if book is None else book)
        for other in books.standing(books.hedges(connection, name)):
            if other.run == run:
                raise InputError(
                    f"run {run} is already in the book as hedge {other.number}: "
                    "withdraw that before approving it again"
                )
        summary, inputs = summaries.run_summary(connection, run, name), [("run", result)]
        if summary.evaluation:
            inputs.append(("evaluation", summary.evaluation.record))
        provenance, actor = Provenance("hedge approve", tuple(inputs)), session.database.actor
        with hedge_policy.refusals():
            number = books.add_event(
                connection, actor, provenance, "approved", reason, _due(summary), book=name, run=run
            )
        _say_verdict(summary)
        return shown(connection, number)


def _flaw(session: Session, run: runs.StoredRun, result: int) -> str | None:
    if problems := session.read(verification.verify_behind, result).problems:
        return (
            f"{problems[0].subject} was altered after it was stored: see 'hedgetree audit verify'"
        )
    if false := session.read(holdings.departures, run):
        return f"{false[0]}: solve it again"
    with progress.task("Checking the orders"):
        problem = session.read(load_problem, run.inputs, {})
        summary = session.read(summaries.run_summary, run.number)
        _, findings = session.read(derive, problem, run, summary)
    return f"{findings[0]}: see 'hedgetree run replay {run.number}'" if findings else None


def _due(run: RunSummary) -> list[Deal]:
    """A run's orders. A year's tonnes of CO2 are held in the months that the run has them for."""
    deals, co2_prices = [], {}
    for order in run.orders:
        if order.profile == "co2":
            co2_prices[order.product] = order.price
        else:
            product = Product(order.profile, order.first, order.last)
            deals.append(Deal(product, order.trade, order.price))
    for line in run.trades:
        if line.profile == "co2" and line.trade:
            deals.append(Deal(line.product, line.trade, co2_prices.get(line.month[:4], line.price)))
    return [d._replace(is_forward=d.product.profile in run.forward_profiles) for d in deals]


def _say_verdict(run: RunSummary) -> None:
    assert run.verdict is not None
    for said in (f"{run.verdict.headline}. {run.verdict.reason}", *run.verdict.cautions):
        progress.notice(said)
    progress.notice(
        f"the orders follow from the run's decisions; 'hedgetree run replay {run.number}' also "
        "proves that those are the best, and repeats the evaluation"
    )
    if any(run.volumes.values()):
        progress.notice(
            "the book holds no supply contracts: once one is signed, set its min_mw and max_mw in "
            "the portfolio to the signed volume"
        )
