"""The versions that the runs of a plan need: portfolios, series, scenarios and a tree."""

from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hedgetree.services.app.plans.reading import Asked, read_source
from hedgetree.services.app.portfolios import import_portfolio
from hedgetree.services.app.quotes import import_quotes
from hedgetree.services.app.runs.request import delivery_months
from hedgetree.services.app.sampling import sample_scenarios
from hedgetree.services.app.scenarios import import_scenarios
from hedgetree.services.app.series import Read, store_series
from hedgetree.services.app.session import Answer, Session, reference, saved
from hedgetree.services.app.trees import build_tree, import_tree
from hedgetree.services.app.volumes import FORECAST
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.plan_file import Plan
from hedgetree.services.scenarios.sampling.history import ROLES
from hedgetree.services.store import versions


def store_versions(
    session: Session, asked: Asked, history: dict[str, Read | str]
) -> dict[str, Answer]:
    """Store every version that the runs need, and list them by what they serve as."""
    plan, name, folder, tree_options = asked.plan, asked.name, asked.path.parent, asked.tree_options
    portfolios = {
        f"portfolio {key}": import_portfolio(
            session, f"{name}-{key}", folder / source.file, changes=source.changes, note=plan.note
        )
        for key, source in plan.portfolios.items()
    }
    stored = {role: _series(session, one, plan.note) for role, one in history.items()}
    zone = next((each["timezone"] for each in portfolios.values()), DEFAULT_ZONE)
    options: dict[str, Any]
    if fresh := plan.evaluation.scenarios:
        options = fresh.model_dump() | {"file": folder / fresh.file, "note": plan.note}
        stored["evaluation scenarios"] = import_scenarios(session, f"{name}-evaluation", **options)
    stored |= _scenarios(session, plan, name, folder, stored, zone)
    if "file" in tree_options:
        options = tree_options | {"file": folder / tree_options["file"]}
        stored["tree"] = import_tree(session, name, **options, note=plan.note)
    elif plan.tree is not None:
        fan = reference(stored["scenarios"])
        stored["tree"] = build_tree(session, name, scenarios=fan, **tree_options, note=plan.note)
    return stored | portfolios


def _series(session: Session, read: Read | str, note: str | None) -> Answer:
    if isinstance(read, str):
        return saved(session.find("series", read), False)
    return store_series(session, read, note=note)


def _scenarios(
    session: Session, plan: Plan, name: str, folder: Path, history: dict[str, Answer], zone: str
) -> dict[str, Answer]:
    if (wanted := plan.scenarios) is None:
        return {}
    reading = wanted.model_dump(include={"date_order", "decimal", "sheet", "rename", "ignore"})
    reading["note"] = plan.note
    if wanted.file:
        file = folder / wanted.file
        return {
            "scenarios": import_scenarios(session, name, file, timezone=wanted.timezone, **reading)
        }
    stored = {}
    if wanted.quotes:
        files = [folder / each for each in wanted.quotes.file]
        reading |= wanted.quotes.model_dump(exclude={"file"}, exclude_defaults=True)
        is_stored = session.read(versions.latest, "quotes", name) is not None
        reading["append"] = wanted.quotes.append and is_stored
        stored["quotes"] = import_quotes(session, name, files, **reading)
    zone = wanted.timezone or zone
    start = wanted.start or _next_day(history | stored, zone)
    end = wanted.end or f"{np.datetime64(delivery_months(plan.delivery or '')[1]) + 1}-01"
    if not wanted.end and str(end) <= str(start):
        raise InputError(
            f"the delivery, {plan.delivery}, is over by the plan's start, {start}: name a later "
            "delivery, or an earlier scenarios.start"
        )
    options: dict[str, Any] = {"start": start, "end": end, "seed": wanted.seed}
    options |= {role: reference(answer) for role, answer in (history | stored).items()}
    options["shares"] = {role: options.pop(role) for role in history if role not in ROLES}
    options |= {"timezone": zone, "note": plan.note, "volume": wanted.volume, "forecast": {}}
    for demand, source in wanted.forecast.items():
        series = _series(
            session, read_source(f"{name}-{demand}-forecast", source, folder), plan.note
        )
        stored[demand + FORECAST], options["forecast"][demand] = series, reference(series)
    if plan.tree is not None or not wanted.rule_count or any(run.lattice for run in plan.runs):
        stored["scenarios"] = sample_scenarios(session, name, count=wanted.count, **options)
    if wanted.rule_count and any(run.rule for run in plan.runs):
        stored["rule scenarios"] = sample_scenarios(
            session, f"{name}-rule", count=wanted.rule_count, **options
        )
    return stored


def _next_day(stored: dict[str, Answer], zone: str) -> date:
    """The day after the last whole one of the prices, or after the quotes if they are later."""
    last_hour = datetime.fromisoformat(stored["spot"]["last"])
    day = (last_hour + timedelta(hours=1)).astimezone(zone_named(zone)).date()
    if quoted := stored.get("quotes", {}).get("date"):
        day = max(day, date.fromisoformat(quoted) + timedelta(days=1))
    progress.notice(f"the plan starts on {day}, after the latest prices: scenarios.start sets that")
    return day
