"""A book beside the handbook: the corridor that holds on a day, and when it next tightens."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from hedgetree.services.app.session import Answer
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import end_of
from hedgetree.services.domain.valuation import names_of

NONE: Answer = dict.fromkeys(("corridor", "in_corridor", "tightens_on", "next_corridor"))
Ratio = Sequence[float]


class Volume(NamedTuple):
    """A month's need and what is held of it, as rates, and its hours that count."""

    need: float
    held: float
    hours: float


class Handbook(NamedTuple):
    """A stored portfolio's `futures`, as JSON, so that a valuation loads no portfolio."""

    futures: Mapping[str, Any]

    def standing(self, months: Mapping[Product, Volume], day: date) -> Answer:
        """Of some months together. Where their corridors differ, the ratios are means by need, and
        where only some have one, there is none."""
        steps = {month: self._steps(month) for month in months}
        if not any(steps.values()):
            return NONE
        now = {month: _in_force(own, day) for month, own in steps.items()}
        dates = [d for month, own in steps.items() if (d := _tightening(own, day, end_of(month)))]
        found = NONE | {"corridor": _mean(now, months)}
        if found["corridor"]:
            needed, held = (sum(v[k] * v.hours for v in months.values()) for k in (0, 1))
            low, high = sorted(ratio * needed for ratio in found["corridor"])
            room = self._lots(months) + 1e-4 * abs(needed) + 1e-3
            found["in_corridor"] = low - room < held < high + room
        if dates:
            then = {month: _in_force(own, min(dates)) for month, own in steps.items()}
            found |= {"tightens_on": min(dates).isoformat(), "next_corridor": _mean(then, months)}
        return found

    def _steps(self, month: Product) -> list[tuple[date, Ratio]]:
        """Its corridors, by the date from which they hold."""
        if not self._terms(month):
            return []
        return sorted(
            (date.fromisoformat(each["from"]) if each["from"] else date.min, each["ratio"])
            for each in self.futures.get("corridors", ())
            if each["commodity"] in (None, names_of(month)["commodity"])
            and Product.labelled(each["delivery"], "base").overlaps(month)
        )

    def _terms(self, month: Product) -> Mapping[str, Any]:
        return self.futures if month.component == "spot" else self.futures.get(month.profile) or {}

    def _lots(self, months: Mapping[Product, Volume]) -> float:
        """The MWh or tonnes of one lot in each, by less than which a corridor may be missed."""
        terms = self._terms(next(iter(months)))
        hours = sum(each.hours for each in months.values())
        return float(terms.get("lot_t") or (terms.get("lot_mw") or 0.0) * hours)


def _in_force(steps: Sequence[tuple[date, Ratio]], day: date) -> Ratio | None:
    return next((ratio for since, ratio in reversed(steps) if since <= day), None)


def _tightening(steps: Sequence[tuple[date, Ratio]], day: date, end: date) -> date | None:
    """The next date on which a position that is allowed now may no longer be."""
    now = _in_force(steps, day)
    for since, (low, high) in steps:
        if day < since < end and (now is None or low > now[0] or high < now[1]):
            return since
    return None


def _mean(ratios: Mapping[Product, Ratio | None], months: Mapping[Product, Volume]) -> Ratio | None:
    known = [ratio for ratio in ratios.values() if ratio]
    if len(known) < len(ratios):
        return None
    weights = [each.need * each.hours for each in months.values()]
    if all(ratio == known[0] for ratio in known) or abs(sum(weights)) < 1:
        return known[0]
    sides = ([w * ratio[k] for w, ratio in zip(weights, known, strict=True)] for k in (0, 1))
    return [round(sum(side) / sum(weights), 4) for side in sides]
