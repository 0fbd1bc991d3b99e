"""From the options that a user gave to complete, checked specs, and the inputs that they name."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, TypeVar, get_args

from sqlalchemy import Connection

from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.session import Session, several
from hedgetree.services.domain import progress, run_spec
from hedgetree.services.domain.deals import DEFAULT_BOOK
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.parameters import parameter_sets
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import Kind, RunSpec
from hedgetree.services.files.quotes.labels import parse_period
from hedgetree.services.files.toml_file import read_toml, read_toml_text
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.risk import functional
from hedgetree.services.store import book as books
from hedgetree.services.store import holdings
from hedgetree.services.store.openings import opening_of
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.provenance import SourceFile
from hedgetree.services.store.runs import RunInputs

T = TypeVar("T")
OWNERS = {"polyhedral": "risk_file", "utility": "utility", "regret": "target"}
"""The option that only this functional uses."""


def with_run_options(command: run_spec.Command) -> Callable[[T], T]:
    """Give a use case its options of `RunSpec`. A sweep takes lists of some."""

    def declare(option: run_spec.Option) -> tuple[Any, Any]:
        if command != "sweep" or option.swept is None:
            return option.type, option.default
        one: Any = (get_args(option.type) or [option.type])[0]
        return Sequence[one] | option.type, option.swept or option.default

    return run_spec.taking(command, declare)


def requests(
    given: Mapping[str, Any], kinds: Collection[Kind], folder: Path = Path(), is_sweep: bool = False
) -> list[RunInputs]:
    """One for each combination of the values that are swept, as yet without versions."""
    found, sets = [], parameter_sets(given.get("set"), is_sweep)
    for parameters, point in product(sets, _grid(given, _measures(given, kinds))):
        point |= {"set": parameters or None}
        point |= {name: None for measure, name in OWNERS.items() if measure != point["risk"]}
        spec, files = RunSpec(**point), tuple[SourceFile, ...]()
        if isinstance(spec.utility, str):
            spec = replace(spec, utility=_corners(spec.utility))
        if spec.risk_file:
            path = folder / spec.risk_file
            spec = replace(spec, risk_form=read_toml(path))
            files = (SourceFile.at(path, read_toml_text(path)),)
        if spec.delivery is not None:
            spec = replace(spec, delivery="..".join(delivery_months(spec.delivery)))
        spec.check(kinds)
        functional(risk := RiskSpec.of(spec))
        SolverOptions.of(spec)
        found.append(RunInputs(spec=spec.with_risk(risk.model_dump(mode="json")), files=files))
    if (solver := given.get("solver", "highs")).lower() != "highs":
        from hedgetree.services.optimization.other_solver import require_solver

        require_solver(solver, given.get("time_limit"))
    return found


def _measures(given: Mapping[str, Any], kinds: Collection[Kind]) -> list[str]:
    """The functionals that were named, or else the one that the other options describe, or else
    that which is usual for the first of the `kinds`."""
    described = [measure for measure, name in OWNERS.items() if given.get(name) is not None]
    usual = described[:1] or ["neutral" if next(iter(kinds)) in ("model", "lattice") else "avar"]
    chosen = several(given.get("risk") or usual)
    for measure in (each for each in described if each not in (*chosen, "regret")):
        option = run_spec.flag(OWNERS[measure])
        progress.notice(f"{option} is not used, because the risk is {', '.join(chosen)}")
    return chosen


def _grid(given: Mapping[str, Any], measures: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Less the points that differ only in what their functional ignores."""
    swept = {option.name for option in run_spec.options() if option.swept is not None}
    for measure in measures:
        values = {name: several(each) if name in swept else [each] for name, each in given.items()}
        values["risk"] = [measure]
        if measure in ("neutral", "regret", "utility") and "tail" in values:
            del values["tail"][1:]
        if measure == "neutral" and isinstance(given.get("weight"), list):
            del values["weight"]
        yield from (dict(zip(values, point, strict=True)) for point in product(*values.values()))


def _corners(text: str) -> list[list[float]]:
    try:
        corners = [[float(number) for number in pair.split(":")] for pair in text.split(",")]
    except ValueError:
        corners = [[]]
    if any(len(corner) != 2 for corner in corners):
        raise InputError(
            f"--utility is {text!r}: list wealth:utility corners, as in 0:0,10:8,20:12"
        )
    return corners


def delivery_months(given: str) -> tuple[str, str]:
    try:
        return parse_period(given)
    except InputError as error:
        raise InputError(f"--delivery is {given!r}: {error}") from None


def run_inputs(session: Session, asked: list[RunInputs], **named: str | None) -> list[RunInputs]:
    """A run for each request, on the versions that are `named` by kind, and on its hedge book."""
    found: dict[str, Any] = {k: session.find(kind_named(k), ref) for k, ref in named.items() if ref}
    inputs, spec = RunInputs(**found), asked[0].spec
    if spec.from_book or spec.book is not None:
        inputs = session.read(_with_book, inputs, spec.book)
    book = None if inputs.book_name == DEFAULT_BOOK else inputs.book_name
    points = [
        replace(inputs, spec=replace(each.spec.for_kind(inputs.kind), book=book), files=each.files)
        for each in asked
    ]
    opening = session.read(opening_of, points[0])
    return [replace(each, opening=opening) for each in points]


def _with_book(connection: Connection, inputs: RunInputs, name: str | None) -> RunInputs:
    assert inputs.portfolio is not None
    futures = load_portfolio(connection, inputs.portfolio.record_id).futures
    name = books.existing(connection, name)
    inputs = holdings.with_book(connection, inputs, name)
    hedges = books.hedges(connection, name, entry=inputs.book_entry)
    waiting, booked = (books.standing(hedges, status) for status in ("approved", "booked"))
    if pending := [str(h.number) for h in waiting if h.traded.record_id in inputs.book]:
        progress.notice(f"counted as held, though not yet booked: hedge {', '.join(pending)}")
    deals = books.summed(connection, (h for h in booked if h.traded.record_id in inputs.book))
    if futures and futures.initial_margin and not all(deal.is_forward for deal in deals):
        progress.notice(
            "the booked positions' initial margin counts as posted and comes back as cash, "
            "so initial_cash must be net of it"
        )
    return inputs
