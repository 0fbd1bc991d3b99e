"""Setting a run beside what really happened."""

from collections.abc import Mapping

from hedgetree.services.app.sampling import Shares, find_history, load_history
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.summaries import EvaluationSummary
from hedgetree.services.policies.outlook import Fresh, chances
from hedgetree.services.policies.review import review
from hedgetree.services.scenarios.sampling.history import ROLES
from hedgetree.services.simulation.policy import FixedPositions
from hedgetree.services.store import summaries
from hedgetree.services.store.plans import COUNT, SEED, load_outlook, portfolio_run
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like
from hedgetree.services.store.reviews import review_summary, save_review
from hedgetree.services.store.solutions import load_trades
from hedgetree.services.store.versions import Version


def review_run(
    session: Session,
    run: int,
    *,
    spot: str,
    load: str,
    heat: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    shares: Shares = None,
    count: int = COUNT,
    seed: int = SEED,
    note: str | None = None,
) -> Answer:
    """Settle a run's first trades and both baselines on the real prices and demand.

    `count` fresh scenarios of the run's model say what was to be expected.
    """
    stored = session.read(portfolio_run, run, "reviewed")
    result = stored.solved("reviewed", whole=False)
    portfolio = session.read(planned_portfolio, stored.inputs)
    series = _needed(portfolio, find_history(session, spot, load, heat, gas, co2, shares))
    outlook = session.read(load_outlook, stored, count, seed)
    draw = {"count": count, "seed": seed} if isinstance(outlook, Fresh) else {}
    inputs = (("run", result), *((role, version.record_id) for role, version in series.items()))
    provenance = Provenance("run review", inputs, draw, note=note)
    if (record := session.read(made_like, provenance)) is None:
        trades, held = session.read(load_trades, result), stored.inputs.futures
        shown = session.read(summaries.run_summary, run)
        positions = {each.product: held.get(each.product, 0.0) + each.trade for each in trades}
        found = review(
            FixedPositions(positions, shown.volumes),
            portfolio,
            held,
            outlook,
            {each.product: each.price for each in trades},
            load_history(session, series),
        )
        facts = {
            "history": {role: str(version) for role, version in series.items()},
            "count": len(chances(outlook)),
            "seed": draw.get("seed"),
            "timezone": portfolio.timezone,
            "stated": _stated(shown.evaluation) if found.complete else None,
        }
        with session.database.transaction() as connection:
            record = save_review(connection, session.database.actor, run, found, provenance, facts)
    return session.read(review_summary, record)


def _needed(portfolio: Portfolio, series: Mapping[str, Version]) -> dict[str, Version]:
    """Only the series that the portfolio rests on, so that no other cuts the review short."""
    needed = {"spot", "load", *(name for asset in portfolio.assets for name in asset.needs)}
    needed |= {
        *(["heat"] if portfolio.has_heat else []),
        *(("gas", "co2")[: 1 + portfolio.has_co2] if portfolio.gas else ()),
    }
    if missing := sorted(needed - series.keys()):
        options = (f"--{name} REF" if name in ROLES else f"--with {name}=REF" for name in missing)
        raise InputError(
            f"the run's portfolio also rests on {' and '.join(missing)}: name the real series "
            f"with {' '.join(options)}"
        )
    return {name: version for name, version in series.items() if name in needed}


def _stated(evaluation: EvaluationSummary | None) -> Answer | None:
    """What the run's evaluation said of the plan, with its later trades."""
    if not (evaluation and evaluation.is_whole_plan):
        return None
    plan = evaluation.plan
    figures = {"expected_wealth": plan.expected_wealth, "shortfall": plan.shortfall}
    return {"evaluation": evaluation.id, "tail": evaluation.tail, **figures}
