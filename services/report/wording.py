"""Numbers, dates and runs as a page writes them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import ParamSpec

from hedgetree.services.domain import words
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.policies.advice import verdict
from hedgetree.services.report.bundles import Clock

P = ParamSpec("P")
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"


@dataclass(frozen=True)
class Scale:
    """One unit for a table or an axis."""

    divisor: float
    unit: str
    decimals: int = 0

    @classmethod
    def for_axis(cls, amounts: Iterable[float], unit: str = "EUR") -> "Scale":
        largest = max(map(abs, amounts), default=0.0)
        if unit != "EUR" or largest < 1e4:
            return cls(1, unit, 2 if largest >= 100 else 4)
        return cls(1e6, "M EUR", 2) if largest >= 1e6 else cls(1e3, "k EUR", 1)

    @classmethod
    def for_table(cls, amounts: Iterable[float], unit: str = "EUR") -> "Scale":
        if unit != "EUR":
            return cls.for_axis(amounts, unit)
        return cls(1e3, "k EUR") if max(map(abs, amounts), default=0.0) >= 1e6 else cls(1, "EUR")

    def __call__(self, amount: float) -> str:
        return number(amount / self.divisor, self.decimals)


def typeset(text: str) -> str:
    """With true minus signs, and with no line break between a number and its unit."""
    text = re.sub(r"(?<![\w-])-(?=\d)", "−", text)
    return re.sub(r"(?<=\d) ([kM] )?(EUR|%)", lambda unit: unit[0].replace(" ", "\u00a0"), text)


def _typeset(written: Callable[P, str]) -> Callable[P, str]:
    return lambda *values, **options: typeset(written(*values, **options))


number, figure, money = _typeset(words.number), _typeset(words.figure), _typeset(words.money)
change = _typeset(words.change)
percent, method = _typeset(words.percent), _typeset(verdict.method)
estimate, rough = _typeset(words.estimate), _typeset(words.rough)
counted, trial, sentence = words.counted, verdict.trial, _typeset(words.sentence)


def month(text: str) -> str:
    """`2025-01` as `Jan 2025`, in any locale."""
    end = 3 * int(text[5:7])
    return f"{_MONTHS[end - 3 : end]} {text[:4]}"


def day(text: str) -> str:
    return f"{int(text[8:10])} {month(text)}"


def stamp(text: str) -> str:
    return f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M} UTC"


def horizon(clock: Clock) -> str:
    if clock.local is None:
        return counted(clock.steps, "step")
    return f"{day(str(clock.local[0]))} to {day(str(clock.local[-1]))}"


def objective(run: RunSummary) -> str:
    parts = [run.risk_in_words]
    if run.risk_limit is not None:
        parts.append(f"risk at most {money(run.risk_limit, run.unit)}")
    elif run.risk_measure != "neutral":
        parts.append(f"weight {run.weight:g}")
    if run.min_cash is not None:
        parts.append(f"lowest cash at least {money(run.min_cash)}")
    return "; ".join(parts)


def basis(run: RunSummary) -> str:
    """What a run was optimised on."""
    return "its own scenarios" if run.is_fitted else "its own tree"
