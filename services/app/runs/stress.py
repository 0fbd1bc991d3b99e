"""Trying a run under a shock."""

from collections.abc import Sequence

from hedgetree.models import evaluations as tables
from hedgetree.services.app.runs.evaluate import load_plans
from hedgetree.services.app.session import Answer, Session, several
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.shifts import Shift
from hedgetree.services.policies.outlook import Fresh, shocked
from hedgetree.services.policies.stress import stress
from hedgetree.services.store import plans, summaries
from hedgetree.services.store.evaluations import save_evaluation
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like
from hedgetree.services.store.rows import plain
from hedgetree.services.store.samples import origin


def stress_run(
    session: Session,
    run: int,
    *,
    shift: str | Sequence[str] = (),
    scenarios: str | None = None,
    count: int = plans.COUNT,
    seed: int = plans.SEED,
    note: str | None = None,
) -> Answer:
    """The plan and both baselines, if the market moves just after today's trades.

    Each `shift`, such as `spot=+50%`, moves the run's own outlook. Or `scenarios` take its place.
    """
    shifts = [Shift.parse(text) for text in several(shift)]
    if bool(shifts) == bool(scenarios):
        raise InputError("name the shock: either --shift, as in spot=+50%, or --scenarios")
    stored = session.read(plans.portfolio_run, run, "stressed")
    result, outlook = (
        stored.solved("stressed"),
        session.read(plans.load_outlook, stored, count, seed),
    )
    source = (
        session.find("scenarios", scenarios)
        if scenarios
        else session.read(origin, stored.inputs.process)
    )
    options: Answer = {"shift": list(map(str, shifts))}
    options |= {"count": count, "seed": seed} if isinstance(outlook, Fresh) else {}
    inputs = (("run", result), (source.kind, source.record_id))
    provenance = Provenance("run stress", inputs, options, note=note)
    if (record := session.read(made_like, provenance)) is None:
        [plan] = session.read(load_plans, [stored])
        portfolio = session.read(planned_portfolio, stored.inputs)
        # A shift starts from the outlook's own prices, so that a shift of nothing changes nothing.
        shock = shocked(outlook, shifts) if shifts else session.read(plans.load_paths, source)
        traded = {} if shifts else session.read(plans.traded_prices, stored)
        found, effects = stress(plan, portfolio, stored.inputs.futures, outlook, shock, traded)
        facts = {
            "shock": ", ".join(options["shift"]) or f"scenarios {source}",
            "scenarios": str(source),
            "tail": plan[1].tail,
            "effects": {name: effect._asdict() for name, effect in effects.items()},
        }
        with session.database.transaction() as connection:
            actor = session.database.actor
            record = save_evaluation(
                connection, actor, run, found, provenance, facts, tables.stress
            )
    return dict(plain(session.read(summaries.stress_summary, record)))
