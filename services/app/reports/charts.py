"""Charts of one version or run, for a notebook."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.reports.figures import read_runs
from hedgetree.services.app.reports.pictures import (
    followed_on,
    load_fan,
    read_model_course,
    read_pictures,
)
from hedgetree.services.app.session import Session, several
from hedgetree.services.domain.errors import InputError
from hedgetree.services.report import notebook, time_charts
from hedgetree.services.report.bands import band_charts
from hedgetree.services.report.figures import Chart
from hedgetree.services.store import pruning, runs, summaries, versions
from hedgetree.services.store.series import load_series
from hedgetree.services.store.trees import load_tree


def chart(
    session: Session,
    *,
    series: str | None = None,
    scenarios: str | None = None,
    tree: str | None = None,
    run: int | None = None,
    decision: str | Sequence[str] = (),
) -> Any:
    """A Plotly figure of a series, of fans, of a tree, or of a run's wealth and futures.

    An own model's run also has bands of its decisions over time. `decision` picks some by their
    columns in `decisions`, be they variables, expressions, duals or marginal values.
    """
    if decision and run is None:
        raise InputError("a decision belongs to a run: give run too")
    wanted: dict[Callable[..., list[Chart]], Any] = {_series: series, _scenarios: scenarios}
    wanted |= {_tree: tree, partial(_run, names=several(decision)): run}
    charts = [
        chart
        for draw, name in wanted.items()
        if name is not None
        for chart in session.read(draw, name)
    ]
    if not charts:
        raise InputError("there is nothing to draw: give series, scenarios, tree or run")
    return notebook.stacked(charts)


def _series(connection: Connection, reference: Any) -> list[Chart]:
    version = versions.find(connection, "series", reference)
    return [notebook.series_chart(str(version), load_series(connection, version.record_id))]


def _scenarios(connection: Connection, reference: Any) -> list[Chart]:
    paths = load_fan(connection, versions.find(connection, "scenarios", reference))
    return time_charts.process_charts(reference, None, paths)[1]


def _tree(connection: Connection, reference: Any) -> list[Chart]:
    version = versions.find(connection, "tree", reference)
    shape, fans = time_charts.process_charts(
        str(version), load_tree(connection, version.record_id), None
    )
    return shape + fans


def _run(connection: Connection, number: Any, names: Sequence[str]) -> list[Chart]:
    stored = runs.find(connection, number)
    stored.solved("drawn")
    if pruning.is_lost(connection, process := followed_on(connection, stored)):
        pruning.require_whole(connection, process)
    [run] = read_runs(connection, [summaries.run_summary(connection, number)])
    if run.model:
        course = read_model_course(connection, stored, names)
    elif names:
        raise InputError(f"run {number} plans a portfolio: only an own model's decisions are drawn")
    else:
        course = read_pictures(connection, [stored], {number: run.clock})[1][number]
    charts = time_charts.bundle_charts([(run, course.wealth)], "Wealth", "linear")
    if course.futures:
        charts += time_charts.bundle_charts([(run, course.futures)], "Futures held", "hv")
    drawn = band_charts(course.bands, run.clock)
    return drawn if names else charts + drawn
