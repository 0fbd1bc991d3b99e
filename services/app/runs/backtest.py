"""Planning on past days from the history before them, and settling on what really happened."""

import logging
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hedgetree.services.app.reports.figures import read_backtest
from hedgetree.services.app.runs.request import requests, with_run_options
from hedgetree.services.app.runs.workers import spread
from hedgetree.services.app.sampling import Shares, find_history, load_history
from hedgetree.services.app.session import Answer, File, Session, stated
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import FloorError, InputError, SolveError
from hedgetree.services.domain.files import replacing
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.risk import functional
from hedgetree.services.policies.backtest import Backtest, BacktestSettings, Origin, Span
from hedgetree.services.policies.carrying import carried, check_carried
from hedgetree.services.report.page import standalone
from hedgetree.services.store.backtests import (
    backtest_summary,
    origin_facts,
    reachable_floors,
    save_backtest,
    save_origin,
)
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.quotes import load_quotes
from hedgetree.services.store.records import made_like
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.versions import Version


@with_run_options("backtest")
def backtest(
    session: Session,
    /,
    *,
    spot: str,
    load: str,
    portfolio: str,
    years: Sequence[int] | str,
    heat: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    shares: Shares = None,
    quotes: str | None = None,
    every: str = "year",
    months: int | None = None,
    hold: bool = False,
    carry: bool = False,
    method: str = "rule",
    count: int = 1000,
    leaves: int = 40,
    seed: int = 0,
    out: File | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Answer:
    """Plan `months` at the start of `every` month, quarter or year, and settle each plan beside
    both baselines. An origin is stored when it is done, so the same call resumes. `out` is a page
    of charts. With `carry`, each plan starts from the book and the cash of the one before."""
    settings = BacktestSettings.checked(
        stated(every=every, months=months, hold=hold, carry=carry, method=method)
        | {"count": count, "leaves": leaves, "seed": seed}
    )
    [request] = requests(options, [settings.kind])
    series = find_history(session, spot, load, heat, gas, co2, shares)
    work = prepare(session, series, portfolio, quotes, years, settings, request, out)
    return work.run(session, cluster, jobs)


@dataclass(frozen=True, eq=False)
class Work:
    """A backtest whose inputs are checked."""

    test: Backtest
    spans: tuple[Span, ...]
    provenance: Provenance
    out: Path | None

    def run(self, session: Session, cluster: str | None = None, jobs: int | None = None) -> Answer:
        record = self._store(session, cluster, jobs)
        if self.out is None:
            return session.read(backtest_summary, record)
        page = standalone("backtest.html", backtest=session.read(read_backtest, record))
        with replacing(self.out) as file:
            file.write_bytes(page.encode())
        return session.read(backtest_summary, record) | {"report": str(self.out)}

    def _store(self, session: Session, cluster: str | None, jobs: int | None) -> int:
        """Do the origins that are not stored yet, and return the backtest's record."""
        records = {span: session.read(made_like, self._of(span)) for span in self.spans}
        pending, actor = [s for s in self.spans if records[s] is None], session.database.actor
        if 0 < len(pending) < len(records):
            progress.notice(f"{len(records) - len(pending)} of {len(records)} origins are stored")
        said = set[str]()
        with (
            progress.task("Backtesting", len(pending)) as advance,
            self._origins(session, records, cluster, jobs) as results,
        ):
            for _, (origin, notices) in results:
                provenance = self._of(span := origin.span)
                with session.database.transaction() as connection:
                    # Another backtest may have stored the same origin meanwhile.
                    lock_log(connection)
                    records[span] = made_like(connection, provenance) or save_origin(
                        connection, actor, origin, notices, provenance
                    )
                _say_once(span, notices, said)
                advance(1)
            self._refuse_if_out_of_reach(session, list(filter(None, records.values())))
            origins = tuple(("origin", record) for record in records.values() if record)
            whole = replace(self.provenance, inputs=self.provenance.inputs + origins)
            facts = {
                "risk_in_words": functional(self.test.risk).describe(),
                "caveat": self.test.caveat(self.spans),
            }
            with session.database.transaction() as connection:
                lock_log(connection)
                return made_like(connection, whole) or save_backtest(
                    connection, actor, whole, facts
                )

    def _origins(
        self,
        session: Session,
        records: Mapping[Span, int | None],
        cluster: str | None,
        jobs: int | None,
    ) -> AbstractContextManager[Iterable[tuple[int, tuple[Origin, list[str]]]]]:
        """Those without a record. Carried ones are made in turn, after the last that has one."""
        pending = [span for span, record in records.items() if record is None]
        if not (self.test.settings.carry and pending):
            return spread(_one_origin, [(self.test, span) for span in pending], cluster, jobs)
        if cluster:
            progress.notice("each carried origin needs the one before, so no cluster is used")
        first = self.spans.index(pending[0])
        before = session.read(origin_facts, records[self.spans[first - 1]]) if first else None
        origins = carried(self.test, self.spans[first:], before)
        return nullcontext(
            enumerate(_told(span, partial(next, origins)) for span in self.spans[first:])
        )

    def _refuse_if_out_of_reach(self, session: Session, origins: Sequence[int]) -> None:
        """One crisis need not end a study, but a floor that no origin reaches does."""
        reached = session.read(reachable_floors, origins)
        if (floor := self.test.risk.min_cash) is not None and len(reached) == len(origins):
            raise FloorError.of(floor, max(reached), "at any origin")

    def _of(self, span: Span) -> Provenance:
        """An origin is the same in every backtest that has it; if carried, after the same ones."""
        options = {k: v for k, v in self.provenance.options.items() if k not in ("years", "every")}
        if self.test.settings.carry:
            options |= {
                "every": self.test.settings.every,
                "first": self.spans[0].origin.isoformat(),
            }
        options["origin"] = span.origin.isoformat()
        return replace(self.provenance, action="run backtest origin", options=options)


def prepare(
    session: Session,
    series: Mapping[str, Version],
    portfolio: str,
    quotes: str | None,
    years: Sequence[int] | str,
    settings: BacktestSettings,
    request: RunInputs,
    out: File | None,
) -> Work:
    """Raise the `InputError`s that can be found before any plan is made."""
    page = None if out is None else Path(out).absolute()
    if page and (
        page.suffix.lower() != ".html" or page.is_dir() or not os.access(page.parent, os.W_OK)
    ):
        raise InputError(
            f"cannot write the backtest's page to {page}: name a file in a folder that exists, "
            "such as backtest.html"
        )
    chosen, inputs = _years(years), {**series, "portfolio": session.find("portfolio", portfolio)}
    inputs |= {"quotes": session.find("quotes", quotes)} if quotes else {}
    spec = request.spec.for_kind(settings.kind)
    test = Backtest(
        load_history(session, series),
        session.load(load_portfolio, inputs["portfolio"]),
        RiskSpec.of(spec),
        settings,
        session.load(load_quotes, inputs["quotes"]) if quotes else None,
        spec.watch_cash,
    )
    spans = test.spans(chosen)
    with _kept_notices():
        if settings.carry:
            check_carried(test, spans)
        test.check(spans)
    provenance = Provenance(
        "run backtest",
        tuple((role, version.record_id) for role, version in inputs.items()),
        {"years": chosen, **settings.recorded, "risk": spec.risk_options}
        | ({"watch_cash": True} if spec.watch_cash else {}),
        request.files,
        request.spec.note,
    )
    return Work(test, spans, provenance, page)


def _one_origin(test: Backtest, span: Span) -> tuple[Origin, list[str]]:
    return _told(span, partial(test.at, span))


def _told(span: Span, make: Callable[[], Origin]) -> tuple[Origin, list[str]]:
    try:
        with _kept_notices() as notices:
            return make(), list(dict.fromkeys(notices))
    except InputError as error:
        raise InputError(f"the plan of {span.origin}: {error}") from None
    except SolveError as error:
        raise SolveError(f"the plan of {span.origin}: {error}", error.reason) from None


@contextmanager
def _kept_notices() -> Iterator[list[str]]:
    """This thread's notices, in place of showing them: a worker has nobody to tell."""
    notices, thread = list[str](), threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if is_own := record.thread == thread:
            notices.append(record.getMessage())
        return not is_own

    progress.log.addFilter(keep)
    try:
        yield notices
    finally:
        progress.log.removeFilter(keep)


def _say_once(span: Span, notices: Sequence[str], said: set[str]) -> None:
    """Notices that begin alike but for their numbers are of one kind, which is said once."""
    for notice in notices:
        if (kind := " ".join(re.findall(r"\b[^\W\d]\w*", notice)[:4])) not in said:
            said.add(kind)
            progress.notice(f"the plan of {span.origin}, and maybe others: {notice}")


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
