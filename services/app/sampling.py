"""Scenarios drawn from a model of the history, and checked against it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date, timedelta
from itertools import combinations

from hedgetree.services.app.session import Answer, Session, day_given, several, stated
from hedgetree.services.app.volumes import FORECAST, Forecasts, OwnVolumes, Volumes
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios import sampling
from hedgetree.services.scenarios.curve import meet_quotes
from hedgetree.services.scenarios.sampling import History
from hedgetree.services.scenarios.sampling.history import FUELS, ROLES, check_share_name
from hedgetree.services.scenarios.sampling.paths import Draw
from hedgetree.services.store import versions
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.quotes import load_quotes, quote_facts
from hedgetree.services.store.rows import plain
from hedgetree.services.store.samples import origin, sample_content
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.series import load_series
from hedgetree.services.store.versions import Content, Version

Shares = Mapping[str, str] | Sequence[str] | str | None
"""Series by the name of their share, as a mapping or as `NAME=REF`."""


def sample_scenarios(
    session: Session,
    name: str,
    *,
    spot: str,
    load: str,
    start: date | str,
    end: date | str,
    heat: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    shares: Shares = None,
    count: int = 1000,
    seed: int = 0,
    quotes: str | None = None,
    forecast: Forecasts = None,
    volume: Volumes = None,
    timezone: str = DEFAULT_ZONE,
    note: str | None = None,
) -> Answer:
    """Fit the joint model to the history before `start`, and draw paths up to `end`.

    An hourly `forecast`, and then a `volume` in MWh by period, set the expected load or heat.
    """
    first, last = day_given(start, "--start"), day_given(end, "--end")
    zone_named(timezone)
    if last < date.max and (after := last + timedelta(days=1)).day == 1:
        progress.notice(
            f"the end, {last}, is not itself planned, so {last:%Y-%m} is cut short and none of "
            f"its futures can be traded: did you mean --end {after}?"
        )
    sources = find_history(session, spot, load, heat, gas, co2, shares)
    quoted = None if quotes is None else session.find("quotes", quotes)
    own = OwnVolumes.named(session, sources, forecast, volume)
    own.name_unused(sources)

    def make() -> Content:
        history = load_history(session, sources)
        with progress.task("Fitting the model"):
            model = sampling.fit(history, first, timezone)
        facts = own.facts
        if quoted is not None:
            curve = meet_quotes(model, session.load(load_quotes, quoted), history, last)
            model, facts = curve.model, facts | quote_facts(curve.quotes)
        model = own.met(session, model, history, last)
        content = sample_content(Draw(model, last, count, seed), quoted is not None)
        return replace(content, facts={**content.facts, **facts})

    named = sources | stated(quotes=quoted) | own.inputs
    inputs = tuple((role, version.record_id) for role, version in named.items())
    options = {"start": first, "end": last, "count": count, "seed": seed, "timezone": timezone}
    options |= own.options
    provenance = Provenance("scenarios sample", inputs, plain(options), note=note)
    return session.make("scenarios", name, provenance, make)


def check_scenarios(
    session: Session,
    scenarios: str,
    *,
    spot: str | None = None,
    load: str | None = None,
    heat: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    shares: Shares = None,
) -> Answer:
    """Set scenarios beside history: by default the latest versions of their own series."""
    version = session.find("scenarios", scenarios)
    inputs = session.read(versions.inputs_of, session.read(origin, version).record_id)
    own = {role: session.read(versions.by_record, record) for role, record in inputs}
    names = {role: source.name for role, source in own.items() if source.kind == "series"}
    names = {role: name for role, name in names.items() if not role.endswith(FORECAST)}
    names |= _references(spot, load, heat, gas, co2, shares)
    for role in ("spot", "load"):
        if role not in names:
            raise InputError(
                f"scenarios {version} were imported or derived: name a history with --{role}"
            )
    sources = {role: session.find("series", name) for role, name in names.items()}
    check = sampling.check(session.load(load_scenarios, version), load_history(session, sources))
    history = {role: str(source) for role, source in sources.items()}
    return {"scenarios": str(version), "history": history, **plain(asdict(check))}


def find_history(
    session: Session,
    spot: str,
    load: str,
    heat: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    shares: Shares = None,
) -> dict[str, Version]:
    """The series that were named, by component."""
    named = _references(spot, load, heat, gas, co2, shares)
    found = {role: session.find("series", reference) for role, reference in named.items()}
    for one, other in combinations(found, 2):
        if other in FUELS and found[one].record_id == found[other].record_id:
            raise InputError(
                f"--{one} and --{other} both name the series {found[one]}: give --{other} its own "
                "daily prices"
            )
    return found


def load_history(session: Session, sources: Mapping[str, Version]) -> History:
    return History.of({role: session.load(load_series, v) for role, v in sources.items()})


def _references(
    spot: str | None,
    load: str | None,
    heat: str | None,
    gas: str | None,
    co2: str | None,
    shares: Shares,
) -> dict[str, str]:
    named = stated(**dict(zip(ROLES, (spot, load, heat, gas, co2), strict=True)))
    if isinstance(shares, Mapping):
        shares = [f"{name}={reference}" for name, reference in shares.items()]
    for text in several(shares or ()):
        name, _, reference = text.partition("=")
        if not reference:
            raise InputError(f"--with is {text!r}: write NAME=REF, as in wind=wind-2024")
        check_share_name(name := name.strip().lower())
        if name in named:
            raise InputError(f"--with names {name} twice: give each share a name of its own")
        named[name] = reference.strip()
    return named
