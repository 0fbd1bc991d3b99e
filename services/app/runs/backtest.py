"""Planning past years from the history before them, and settling on what really happened."""

import re
from collections.abc import Sequence
from typing import Any

from hedgetree.services.app.runs.request import Corners, Request, measures
from hedgetree.services.app.runs.workers import spread
from hedgetree.services.app.sampling import find_history, load_history
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.policies.backtest import BacktestSettings, BacktestYear, backtest_year
from hedgetree.services.store.evaluations import backtest_summary, save_backtest
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like


def backtest(
    session: Session,
    *,
    spot: str,
    load: str,
    heat: str,
    portfolio: str,
    years: Sequence[int] | str,
    method: str = "rule",
    count: int = 1000,
    leaves: int = 40,
    seed: int = 0,
    risk: str | None = None,
    tail: float = 0.05,
    weight: float = 0.9,
    risk_every: str | None = None,
    target: float | None = None,
    utility: Corners | str | None = None,
    risk_file: File | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    note: str | None = None,
) -> Answer:
    """Each year's plan beside both baselines. Futures trade at the model's prices."""
    settings = BacktestSettings.checked(
        {"method": method, "count": count, "leaves": leaves, "seed": seed}
    )
    request = Request.of(
        measures(risk, target, utility, risk_file)[0],
        tail=tail,
        weight=weight,
        risk_every=risk_every,
        target=target,
        utility=utility,
        risk_file=risk_file,
    )
    chosen, series = _years(years), find_history(session, spot, load, heat)
    assets = session.find("portfolio", portfolio)
    provenance = Provenance(
        "run backtest",
        tuple((role, v.record_id) for role, v in (series | {"portfolio": assets}).items()),
        {"years": chosen, **settings.model_dump(), "risk": request.risk.model_dump(mode="json")},
        request.files,
        note,
    )
    record = session.read(made_like, provenance)
    if record is None:
        shared = (
            load_history(session, series),
            session.load(load_portfolio, assets),
            request.risk,
            settings,
        )
        settled, facts = [], {"risk_in_words": request.facts()["risk_in_words"]}
        with (
            progress.task("Backtesting years", len(chosen)) as advance,
            spread(_one_year, [(shared, year) for year in chosen], cluster, jobs) as results,
        ):
            for _, year in results:
                settled.append(year)
                advance(1)
            settled.sort(key=lambda year: year.year)
            actor = session.database.actor
            with session.database.transaction() as connection:
                record = save_backtest(connection, actor, settled, provenance, facts)
    return session.read(backtest_summary, record)


def _one_year(shared: tuple[Any, ...], year: int) -> BacktestYear:
    history, portfolio, risk, settings = shared
    try:
        return backtest_year(history, year, portfolio, risk, settings)
    except InputError as error:
        raise InputError(f"{year}: {error}") from None


def _years(given: Sequence[int] | str) -> list[int]:
    """`2018-2020,2023` as a sorted list."""
    years: set[int] = set()
    for item in given.split(",") if isinstance(given, str) else map(str, given):
        if not (match := re.fullmatch(r"\s*(\d{4})(?:\s*(?:-|\.\.|:)\s*(\d{4}))?\s*", item)):
            raise InputError(f"cannot read the years {item!r}: write 2018-2024, or 2019,2022")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if not years:
        raise InputError(f"{given!r} holds no year: write the earlier one first, as in 2018-2024")
    return sorted(years)
