"""A run's inputs and events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import psycopg
from sqlalchemy import Connection, select, text

from hedgetree.models.records import record
from hedgetree.models.runs import run, run_event, run_holding, run_result
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import local_text
from hedgetree.services.domain.deals import DEFAULT_BOOK, Holding
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.mandate import EDITION, Forward, Mandate
from hedgetree.services.domain.opening import Opening
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.run_spec import Approach, Kind, RunSpec
from hedgetree.services.store import versions
from hedgetree.services.store.database import Database
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.records import Record, new_record, next_number
from hedgetree.services.store.versions import Version

_ROLES = ("tree", "scenarios", "portfolio", "model")


@dataclass(frozen=True)
class RunInputs:
    """A tree or scenarios, a portfolio or a model, and what is asked of them.

    A run that starts from a hedge book has the `holdings` of the book `book_name` after the log's
    entry `book_entry`. `book` is the events behind them. Its `opening` says what it makes of those;
    runs of earlier releases have none, and took them as they are. `files` has that of a general
    risk form.
    """

    tree: Version | None = None
    scenarios: Version | None = None
    portfolio: Version | None = None
    model: Version | None = None
    holdings: Mapping[Product, Holding] = field(default_factory=dict)
    book: tuple[int, ...] = ()
    book_name: str | None = None
    book_entry: int | None = None
    spec: RunSpec = field(default_factory=RunSpec)
    files: tuple[SourceFile, ...] = ()
    opening: Opening | None = None
    edition: int = EDITION

    @property
    def first_day(self) -> str:
        """Of a portfolio's run, in its zone. Empty if the steps have no times."""
        assert self.portfolio is not None
        first, zone = self.process.facts["first"], self.portfolio.facts["timezone"]
        return local_text(np.datetime64(first[:-1]), zone)[:10] if first else ""

    @property
    def planned(self) -> Mapping[Product, Holding]:
        """The holdings, with the allowances in the months that the run has spread them over."""
        if self.opening is None:
            return self.holdings
        others = {p: held for p, held in self.holdings.items() if p.profile != "co2"}
        return dict(sorted({**others, **self.opening.spread}.items()))

    @property
    def held(self) -> Positions:
        return {product: holding.mw for product, holding in self.planned.items() if holding.mw}

    @property
    def futures(self) -> Positions:
        """What is held, less the forwards."""
        futures = {product: each.mw - each.forward_mw for product, each in self.planned.items()}
        return {product: mw for product, mw in futures.items() if abs(mw) > 1e-9}

    @property
    def mandate(self) -> Mandate:
        forwards = {p: Forward(h.forward_mw, h.forward_cost) for p, h in self.planned.items()}
        forwards = {product: each for product, each in forwards.items() if any(each)}
        mandate = Mandate(self.spec.months, self.spec.proxy, forwards)
        mandate = replace(mandate, from_book=self.book_name is not None, edition=self.edition)
        if self.opening is None:
            return mandate
        tonnes = {each.product: each.tonnes for each in self.opening.allowances}
        return replace(mandate, owed=self.opening.owed, tonnes=tonnes)

    @property
    def provenance(self) -> Provenance:
        options = self.spec.recorded(self.kind)
        return Provenance("run solve", self.records, options, self.files, self.spec.note)

    @property
    def kind(self) -> Kind:
        if self.model:
            return "model" if self.tree else "lattice"
        return "tree" if self.tree else "rule"

    @property
    def approach(self) -> Approach:
        return self.spec.approach(self.kind)

    @property
    def versions(self) -> dict[str, Version]:
        return {role: version for role in _ROLES if (version := getattr(self, role))}

    @property
    def process(self) -> Version:
        """The tree or the scenarios."""
        return next(iter(self.versions.values()))

    @property
    def records(self) -> tuple[tuple[str, int], ...]:
        named = tuple((role, version.record_id) for role, version in self.versions.items())
        return named + tuple(("hedge", event) for event in self.book)


@dataclass(frozen=True)
class StoredRun:
    """`record` is the start's record, and `result` the solution's, if there is one."""

    number: int
    status: str
    pruned: bool
    record: int
    result: int | None
    inputs: RunInputs
    message: str | None = None

    def solved(self, purpose: str, whole: bool = True) -> int:
        """The result's record, or an error that says why the run cannot be used."""
        if self.result is None:
            raise InputError(
                f"run {self.number} cannot be {purpose}: its status is {self.status}, "
                "so it has no solution. Solve it again"
            )
        if whole and self.pruned:
            raise InputError(
                f"run {self.number} cannot be {purpose}: its decisions were pruned. Solve it again"
            )
        if self.status == "feasible":
            progress.notice(f"run {self.number} is not proven optimal: {self.message}")
        return self.result


def start(connection: Connection, actor: str | None, inputs: RunInputs, risk_in_words: str) -> int:
    number, spec = next_number(connection, run.c.run), inputs.spec
    facts: dict[str, Any] = {"risk_in_words": risk_in_words, "solver": spec.solver}
    facts |= {"time_limit": spec.time_limit, "edition": inputs.edition}
    if inputs.book_name:
        facts |= {"book": inputs.book_name, "book_entry": inputs.book_entry}
    if inputs.opening:
        facts["opening"] = inputs.opening.facts()
    with new_record(connection, actor, inputs.provenance, f"run {number}", facts) as stored:
        stored.insert(
            run,
            run=number,
            kind=inputs.kind,
            risk_measure=spec.risk,
            tail=spec.tail,
            weight=spec.weight,
            risk_limit=spec.risk_limit,
            **{f"{role}_id": version.record_id for role, version in inputs.versions.items()},
        )
        held = sorted(inputs.holdings.items())
        stored.insert_rows(run_holding, (product.row() | h._asdict() for product, h in held))
        stored.insert(run_event, run=number, status="started")
    return number


def start_record(connection: Connection, number: int) -> int | None:
    record: int | None = connection.scalar(select(run.c.record_id).filter_by(run=number))
    return record


def log_event(
    connection: Connection,
    actor: str | None,
    number: int,
    status: str,
    message: str | None = None,
    facts: Mapping[str, Any] | None = None,
    write: Callable[[Record], None] = lambda _: None,
) -> None:
    """Log what became of a run. `write` adds a result's rows."""
    started = start_record(connection, number)
    assert started is not None
    provenance = Provenance(f"run {status}", inputs=(("run", started),))
    with new_record(connection, actor, provenance, f"run {number}", facts) as stored:
        write(stored)
        stored.insert(run_event, run=number, status=status, message=message)


class Pulse:
    """A lock that shows a run as running for as long as its client lives."""

    def __init__(self, database: Database) -> None:
        self._connection: psycopg.Connection[Any] = database.connect()
        self._connection.autocommit = True

    def mark(self, number: int) -> None:
        # The view `runs` looks for this key.
        self._connection.execute("SELECT pg_advisory_lock_shared(1751409766, %s::int)", [number])

    def close(self) -> None:
        self._connection.close()


def find(connection: Connection, number: int) -> StoredRun:
    state = text("SELECT status, pruned, message FROM runs WHERE run = :run")
    found = connection.execute(state, {"run": number}).first() if abs(number) < 2**31 else None
    if found is None:
        raise InputError(f"there is no run {number}: see 'hedgetree run list'")
    row = connection.execute(
        select(run, record.c.options, record.c.facts, record.c.note)
        .join(record)
        .where(run.c.run == number)
    ).one()
    holdings = connection.execute(select(run_holding).filter_by(record_id=row.record_id))
    sources = versions.inputs_of(connection, row.record_id)
    events = tuple(source for role, source in sources if role == "hedge")
    book_name = row.facts.get("book", DEFAULT_BOOK if events else None)
    apart = {"from_book": bool(book_name), "time_limit": row.facts["time_limit"], "note": row.note}
    named: dict[str, Any] = {
        r: versions.by_record(connection, s) for r, s in sources if r in _ROLES
    }
    inputs = RunInputs(
        holdings={
            Product.monthly(h.month, h.profile): Holding(
                h.mw, h.cost, h.forward_mw or 0.0, h.forward_cost or 0.0
            )
            for h in holdings
        },
        book=events,
        book_name=book_name,
        book_entry=row.facts.get("book_entry"),
        spec=RunSpec.from_record(row.options, row.kind, **apart),
        opening=Opening.from_facts(row.facts["opening"]) if "opening" in row.facts else None,
        edition=row.facts.get("edition", 1),
        **named,
    )
    result = connection.scalar(select(run_result.c.record_id).filter_by(run=number))
    return StoredRun(
        number, found.status, found.pruned, row.record_id, result, inputs, found.message
    )


def settled(connection: Connection, provenance: Provenance) -> int | None:
    """An earlier run of the same work whose outcome solving again would not change."""
    query = text("""
        SELECT max(r.run) FROM record JOIN run r USING (record_id)
        JOIN run_event e ON e.run = r.run JOIN record outcome ON outcome.record_id = e.record_id
        WHERE record.recipe = :recipe
          AND (e.status = 'optimal'
               OR outcome.facts ->> 'reason' IN ('gap', 'infeasible', 'unbounded'))
          AND NOT EXISTS (SELECT FROM run_event WHERE run = r.run AND status = 'pruned')""")
    found: int | None = connection.scalar(query, {"recipe": provenance.recipe})
    return found
