"""A report as one HTML page that needs no network."""

import base64
import hashlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from hedgetree.services.domain import words
from hedgetree.services.domain.summaries import METHODS, STRATEGIES, TITLES
from hedgetree.services.report import (
    backtest_charts,
    cash_charts,
    distributions,
    risk_charts,
    time_charts,
    wording,
)
from hedgetree.services.report.bands import band_charts
from hedgetree.services.report.bundles import Bundle
from hedgetree.services.report.content import Report, Run
from hedgetree.services.report.courses import Course
from hedgetree.services.report.decision import decisions
from hedgetree.services.report.exposure import exposure_charts
from hedgetree.services.report.figures import Chart
from hedgetree.services.report.tables import fitted

MOST_DECISIONS = 4


def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("hedgetree.services.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
    )
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    templates.filters["fitted"] = fitted
    templates.globals |= {"say": wording, "risk_charts": risk_charts, "time_charts": time_charts}
    templates.globals |= {
        "distributions": distributions,
        "STRATEGIES": STRATEGIES,
        "TITLES": TITLES,
        "corridor": words.corridor,
    }
    templates.globals |= {"exposure_charts": exposure_charts, "backtest_charts": backtest_charts}
    templates.globals["band_charts"] = band_charts
    templates.globals |= {"cash_charts": cash_charts, "METHODS": METHODS}
    return templates


_templates = cache(environment)


def render(report: Report) -> str:
    decided = decisions(report)[:MOST_DECISIONS]
    lead = decided[0].run if decided else report.runs[0]
    wealth, futures = course_panels(report)
    return standalone(
        "report.html",
        report=report,
        lead=lead,
        decisions=decided,
        notes=_notes(report, lead),
        wealth=wealth,
        futures=futures,
    )


def standalone(template: str, /, **values: object) -> str:
    """A page that carries its `style` and `scripts`, and their `script_hashes`."""
    scripts = [get_plotlyjs(), asset("report.js")]
    page = _templates().get_template(template)
    return page.render(
        values,
        style=Markup(asset("report.css")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=Markup(" ".join(map(_hash, scripts))),
    ).lstrip()


def asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """For the page's content security policy, under which no other script can run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _notes(report: Report, lead: Run) -> dict[str, str]:
    """Each distinct note with where it stands: the lead's first, then the data's, then the rest."""
    owners = {each.note: f"Note on {each.kind} {each.reference}" for each in report.sources[::-1]}
    for text in {run.note for run in report.runs}:
        numbers = [str(run.number) for run in report.runs if run.note == text]
        some = f"Note on run{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        owners[text] = "Note" if len(numbers) == len(report.runs) else some
    texts = [lead.note, *(each.note for each in report.sources), *(r.note for r in report.runs)]
    return {text: owners[text] for text in texts if text}


def course_panels(report: Report) -> tuple[dict[str, list[Chart]], dict[str, list[Chart]]]:
    """Of wealth, and of the futures held."""
    return (
        _panels(report, lambda course: course.wealth, "Wealth", "linear"),
        _panels(report, lambda course: course.futures, "Futures held", "hv"),
    )


def _panels(
    report: Report, pick: Callable[[Course], Bundle | None], quantity: str, shape: str
) -> dict[str, list[Chart]]:
    """Runs share axes if they plan a portfolio over the same horizon, or solve the same model.

    Fitted policies stand apart: their paths spread so wide that they would flatten a tree's.
    """
    groups: dict[str, list[tuple[Run, Bundle]]] = {}
    for run in report.runs:
        if run.number in report.courses and (paths := pick(report.courses[run.number])):
            key = f"Model {run.subject}" if run.model else wording.horizon(run.clock)
            key = f"Planned on all scenarios, {key}" if run.is_fitted and not run.model else key
            groups.setdefault(key, []).append((run, paths))
    return {
        key: time_charts.bundle_charts(panels, quantity, shape) for key, panels in groups.items()
    }
