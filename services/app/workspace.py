"""The Python API. Each command calls one method, and prints what it answers.

A method is a use case: a function whose first argument is the session. Its module loads on first
use, so that listing runs does not pay for the solver or the charts.
"""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar

from hedgetree.services.app.arguments import accepted, is_in_memory
from hedgetree.services.app.session import File, Session
from hedgetree.services.domain import second_core

P = ParamSpec("P")
T = TypeVar("T")


class _Late:
    """A dotted name. In a class, it becomes a method that calls the use case of that name."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> "_Late":
        if name.startswith("_"):
            raise AttributeError(name)
        return _Late(f"{self._path}.{name}")

    def __get__(self, workspace: "Workspace | None", owner: type) -> Any:
        module, _, name = self._path.rpartition(".")
        case = getattr(import_module(module), name)

        @wraps(case)
        def method(self: "Workspace", *arguments: Any, **options: Any) -> Any:
            return _call(case, signature.bind(self._session, *arguments, **options))

        signature = inspect.signature(case)
        first, *others = signature.parameters.values()
        parameters = [first.replace(name="self", annotation=first.empty), *others]
        method.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return method.__get__(workspace, owner)


def _call(case: Callable[..., T], call: inspect.BoundArguments) -> T:
    """Check the arguments, and let scratch files stand for data in memory."""
    with ExitStack() as scratch, second_core.allowed():
        for name, given in list(call.arguments.items())[1:]:
            if is_in_memory(case.__name__, name, given):
                sources = import_module("hedgetree.services.app.sources")
                given = scratch.enter_context(sources.as_files(case.__name__, name, call.arguments))
            call.arguments[name] = accepted(call.signature.parameters[name], given)
        return case(*call.args, **call.kwargs)


if TYPE_CHECKING:
    import hedgetree.services.app.audit
    import hedgetree.services.app.catalogue
    import hedgetree.services.app.comparison
    import hedgetree.services.app.database
    import hedgetree.services.app.derivation
    import hedgetree.services.app.evidence.checking
    import hedgetree.services.app.evidence.writing
    import hedgetree.services.app.exports
    import hedgetree.services.app.frames
    import hedgetree.services.app.hedges.book
    import hedgetree.services.app.hedges.deals
    import hedgetree.services.app.hedges.export
    import hedgetree.services.app.hedges.exposure
    import hedgetree.services.app.hedges.listing
    import hedgetree.services.app.hedges.policy
    import hedgetree.services.app.hedges.review
    import hedgetree.services.app.hedges.value
    import hedgetree.services.app.plans.demo
    import hedgetree.services.app.plans.plan
    import hedgetree.services.app.portfolios
    import hedgetree.services.app.pruning
    import hedgetree.services.app.quotes
    import hedgetree.services.app.reports.charts
    import hedgetree.services.app.reports.report
    import hedgetree.services.app.runs.approval
    import hedgetree.services.app.runs.backtest
    import hedgetree.services.app.runs.diff
    import hedgetree.services.app.runs.evaluate
    import hedgetree.services.app.runs.export
    import hedgetree.services.app.runs.listing
    import hedgetree.services.app.runs.replay
    import hedgetree.services.app.runs.review
    import hedgetree.services.app.runs.solve
    import hedgetree.services.app.runs.stress
    import hedgetree.services.app.runs.sweep
    import hedgetree.services.app.sampling
    import hedgetree.services.app.scenarios
    import hedgetree.services.app.series
    import hedgetree.services.app.site.serving
    import hedgetree.services.app.tags
    import hedgetree.services.app.trees  # noqa: F401
    from hedgetree.services import app
else:
    app = _Late("hedgetree.services.app")


def _method(case: Callable[Concatenate[Session, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Tell the type checker that the workspace takes the session's place."""
    return case


class Workspace:
    """One store, and everything that can be done with it.

    Methods take references (`NAME`, `NAME@3`, `NAME@TAG`, or an earlier answer) and paths, and
    imports also take frames and arrays. They answer with the plain values that the commands print
    under `--json`. Bad input raises `InputError`, and a job that fails raises `JobError`. Notices
    go to the `hedgetree` logger.
    """

    def __init__(self, db: str | None = None, *, home: File | None = None) -> None:
        """Use the server at the URL `db`, or the embedded one under `home`.

        With neither, `HEDGETREE_DB` and then `HEDGETREE_HOME` decide.
        """
        declared = inspect.signature(Workspace).parameters
        self._session = Session(accepted(declared["db"], db), accepted(declared["home"], home))

    def close(self) -> None:
        """Close the connections, and stop serving. The embedded server stays up."""
        self._session.started.close()
        self._session.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    demo = _method(app.plans.demo.demo)
    plan = _method(app.plans.plan.plan)
    report = _method(app.reports.report.report)
    serve = _method(app.site.serving.serve)
    import_series = _method(app.series.import_series)
    sample_scenarios = _method(app.sampling.sample_scenarios)
    check_scenarios = _method(app.sampling.check_scenarios)
    import_scenarios = _method(app.scenarios.import_scenarios)
    reduce_scenarios = _method(app.scenarios.reduce_scenarios)
    derive_scenarios = _method(app.derivation.derive_scenarios)
    prune_scenarios = _method(app.pruning.prune_scenarios)
    build_tree = _method(app.trees.build_tree)
    import_tree = _method(app.trees.import_tree)
    tree_distance = _method(app.trees.tree_distance)
    prune_trees = _method(app.pruning.prune_trees)
    import_portfolio = _method(app.portfolios.import_portfolio)
    import_quotes = _method(app.quotes.import_quotes)
    list_versions = _method(app.catalogue.list_versions)
    show = _method(app.catalogue.show)
    diff_versions = _method(app.comparison.diff_versions)
    tag = _method(app.tags.tag)
    uses = _method(app.catalogue.uses)
    export = _method(app.exports.export)
    sql_csv = _method(app.exports.sql_csv)

    frame = _method(app.frames.frame)
    decisions = _method(app.frames.decisions)
    sql_frame = _method(app.frames.sql_frame)
    chart = _method(app.reports.charts.chart)

    solve = _method(app.runs.solve.solve)
    evaluate = _method(app.runs.evaluate.evaluate_run)
    stress = _method(app.runs.stress.stress_run)
    review = _method(app.runs.review.review_run)
    sweep = _method(app.runs.sweep.sweep)
    backtest = _method(app.runs.backtest.backtest)
    list_runs = _method(app.runs.listing.list_runs)
    show_run = _method(app.runs.listing.show_run)
    prune = _method(app.runs.listing.prune)
    diff = _method(app.runs.diff.diff)
    replay = _method(app.runs.replay.replay)
    value = _method(app.runs.replay.value)
    export_run = _method(app.runs.export.export_run)

    approve = _method(app.runs.approval.approve)
    book = _method(app.hedges.book.book_trades)
    withdraw = _method(app.hedges.book.withdraw)
    list_hedges = _method(app.hedges.listing.list_hedges)
    positions = _method(app.hedges.listing.positions)
    show_hedge = _method(app.hedges.listing.show_hedge)
    list_books = _method(app.hedges.listing.list_books)
    import_deals = _method(app.hedges.deals.import_deals)
    value_book = _method(app.hedges.value.value_book)
    review_hedges = _method(app.hedges.review.review_hedges)
    exposure = _method(app.hedges.exposure.exposure)
    policy = _method(app.hedges.policy.policy)
    explain = _method(app.hedges.book.explain)
    export_hedges = _method(app.hedges.export.export_hedges)

    audit_log = _method(app.audit.audit_log)
    audit_head = _method(app.audit.audit_head)
    verify = _method(app.audit.verify)
    accept_log = _method(app.audit.accept_log)
    evidence = _method(app.evidence.writing.evidence)
    check_evidence = _method(app.evidence.checking.check_evidence)

    sql = _method(app.database.sql)
    url = _method(app.database.url)
    psql = _method(app.database.psql)
    upgrade = _method(app.database.upgrade)
    space = _method(app.pruning.show_space)
    backup = _method(app.database.backup)
    restore = _method(app.database.restore)
    stop = _method(app.database.stop)
