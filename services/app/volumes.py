"""The options `--forecast` and `--volume`: the desk's own load and heat."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from hedgetree.services.app.session import Answer, Session, several
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.files.quotes.labels import parse_period
from hedgetree.services.scenarios.sampling import FittedModel, History
from hedgetree.services.scenarios.sampling.volumes import DEMANDS, MWh, with_volumes
from hedgetree.services.store.series import load_series
from hedgetree.services.store.versions import Version

Forecasts = Mapping[str, str] | Sequence[str] | str | None
"""Series by component, as a mapping or as `COMPONENT=REF`."""
Volumes = Mapping[str, Mapping[Any, float]] | Sequence[str] | str | None
"""MWh by component and period, as a mapping or as `COMPONENT:PERIOD=MWH`."""

FORECAST = " forecast"
"""How the role of a forecast among a sample's inputs ends."""
LONGEST_MONTHS = 132
_OVERHANG = timedelta(days=2)


class OwnVolumes(NamedTuple):
    forecasts: Mapping[str, Version]
    volumes: Mapping[str, MWh]

    @classmethod
    def named(
        cls, session: Session, history: Mapping[str, Version], forecast: Forecasts, volume: Volumes
    ) -> "OwnVolumes":
        references, volumes = _references(forecast), _volumes(volume)
        for name in {*references, *volumes} - set(history):
            raise InputError(f"own volumes of {name} take their swings from history: add --{name}")
        return cls({n: session.find("series", ref) for n, ref in references.items()}, volumes)

    @property
    def inputs(self) -> dict[str, Version]:
        return {name + FORECAST: version for name, version in sorted(self.forecasts.items())}

    @property
    def options(self) -> Answer:
        """Nothing without volumes, so that older recipes keep their hash."""
        stated = {
            name: {period.label: mwh for period, mwh in sorted(own.items())}
            for name, own in sorted(self.volumes.items())
        }
        return {"volume": stated} if stated else {}

    @property
    def facts(self) -> Answer:
        named = {name: str(version) for name, version in self.forecasts.items()}
        return self.options | ({"forecast": named} if named else {})

    def met(self, session: Session, model: FittedModel, history: History, end: date) -> FittedModel:
        for name in (each for each in DEMANDS if each in self.forecasts or each in self.volumes):
            version = self.forecasts.get(name)
            forecast = None if version is None else session.load(load_series, version)
            past, volumes = history.series[name], self.volumes.get(name, {})
            model = with_volumes(model, name, end, past, forecast, volumes)
        return model

    def name_unused(self, history: Mapping[str, Version]) -> None:
        """Demand that outlasts the prices is likely a forecast in the history's file."""
        ends = {n: history[n].facts["last"] for n in ("spot", *DEMANDS) if n in history}
        days = {name: datetime.fromisoformat(last).date() for name, last in ends.items()}
        for name in (each for each in DEMANDS if each in days and each not in self.forecasts):
            if days[name] - days["spot"] > _OVERHANG:
                progress.notice(
                    f"the {name} series runs on to {days[name]}, past the last price of "
                    f"{days['spot']}, but its hours from the start on are not used. If they are a "
                    f"forecast, add --forecast {name}={history[name].name} (in a plan file, "
                    f"scenarios.forecast.{name})"
                )


def _demand(name: str, option: str, text: str) -> str:
    if (found := name.strip().lower()) not in DEMANDS:
        raise InputError(f"{option} is {text!r}, but only load and heat have own volumes: name one")
    return found


def _references(given: Forecasts) -> dict[str, str]:
    if isinstance(given, Mapping):
        given = [f"{name}={reference}" for name, reference in given.items()]
    found = {}
    for text in several(given or ()):
        name, _, reference = text.partition("=")
        if not reference.strip():
            raise InputError(f"--forecast is {text!r}: write COMPONENT=REF, as in load=sold-2027")
        if (name := _demand(name, "--forecast", text)) in found:
            raise InputError(f"--forecast names {name} twice: import its files as one series")
        found[name] = reference.strip()
    return found


def _volumes(given: Volumes) -> dict[str, MWh]:
    if isinstance(given, Mapping):
        if not all(isinstance(own, Mapping) for own in given.values()):
            raise InputError("give each volume by period, as in {'load': {'2027': 640_000}}")
        entries = [(n, str(p), mwh) for n, own in given.items() for p, mwh in own.items()]
    else:
        entries = list(map(_entry, several(given or ())))
    found: dict[str, dict[Product, float]] = {}
    for name, label, mwh in entries:
        text = f"{name}:{label}={mwh}"
        own = found.setdefault(_demand(name, "--volume", text), {})
        try:
            period = Product("base", *parse_period(label))
        except InputError as error:
            raise InputError(f"--volume is {text!r}: {error}") from None
        if not (isinstance(mwh, int | float) and math.isfinite(mwh) and 0 <= mwh < 1e12):
            raise InputError(f"--volume is {text!r}: give the MWh as a number, 0 or more")
        if len(period.months) > LONGEST_MONTHS:
            raise InputError(f"--volume is {text!r}, longer than any horizon: give it by year")
        if own.setdefault(period, float(mwh)) != mwh:
            raise InputError(
                f"the {name} volume of {period.label} is given as both {own[period]:,.0f} and "
                f"{mwh:,.0f} MWh: leave one out"
            )
    return {name: own for name, own in found.items() if own}


def _entry(text: str) -> tuple[str, str, float]:
    found = re.fullmatch(r"([^:=]+):([^=]+)=\s*(\S+?)\s*(?i:mwh)?\s*", text)
    try:
        # 640.000 is a thousand times more in Germany than in Britain.
        if found and not re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", found[3]):
            return found[1], found[2].strip(), float(found[3])
    except ValueError:
        pass
    raise InputError(
        f"--volume is {text!r}: write COMPONENT:PERIOD=MWH with no thousands marks, as in "
        "load:2027=640000"
    )
