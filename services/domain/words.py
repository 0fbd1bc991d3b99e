"""Numbers, times and users' text, as people write them."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

NOTHING = "-"


def printable(text: Any) -> str:
    """Text that cannot steer a terminal: control and direction characters are spelled out."""
    return "".join(
        c.encode("unicode_escape").decode()
        if c != "\n" and unicodedata.category(c) in ("Cc", "Cf", "Cs")
        else c
        for c in str(text)
    )


def number(value: float | None, decimals: int = 0) -> str:
    return NOTHING if value is None else f"{value:z,.{decimals}f}"


def figure(value: Any) -> str:
    """A value of unknown size and kind."""
    if value is None:
        return NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return number(value, 2) if abs(value) >= 1e5 else f"{value + 0.0:,.7g}"
    if isinstance(value, list):
        return ", ".join(map(figure, value)) or NOTHING
    return str(value)


def apart(pair: Sequence[Any]) -> list[str]:
    """Two values as `figure` writes them, but with all the digits that it takes to see a change."""
    one, other = pair
    if not (isinstance(one, float) and isinstance(other, float)) or one == other:
        return [figure(one), figure(other)]
    size, step = max(abs(one), abs(other)), abs(other - one)
    digits = math.floor(math.log10(size)) - math.floor(math.log10(step)) + 2
    if digits <= 7:
        return [figure(one), figure(other)]
    return [f"{each:,}" if digits > 15 else f"{each:,.{max(digits, 12)}g}" for each in pair]


def change(pair: Sequence[float | None]) -> str:
    """The second less the first, to four digits at least."""
    if pair[0] is None or pair[1] is None:
        return NOTHING
    step = pair[1] - pair[0]
    return f"{step:+,.2f}" if abs(step) >= 100 else f"{step:+.4g}"


def money(amount: float, unit: str = "EUR") -> str:
    """Euros in a sentence, to about three digits."""
    if unit != "EUR":
        return figure(amount)
    for least, divisor, name, decimals in ((999_500, 1e6, "M ", 2), (1e4, 1e3, "k ", 0)):
        if abs(amount) >= least:
            return f"{number(amount / divisor, decimals)} {name}EUR"
    return f"{number(amount)} EUR"


def rough(value: float | None) -> str:
    """Of unknown size, to four digits or to a whole number."""
    return number(value) if value is None or abs(value) >= 1000 else f"{value + 0.0:.4g}"


def estimate(value: float, interval: tuple[float, float]) -> str:
    """`809 ± 31`: with two digits of its error."""
    if (half := (interval[1] - interval[0]) / 2) <= 1e-9 * abs(value):
        return figure(float(value))
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 12)
    return f"{number(value, decimals)} ± {number(half, decimals)}"


def millions(value: float | None) -> str:
    return number(None if value is None else value / 1e6, 2)


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def corridor(ratios: Sequence[float] | None) -> str:
    """`50–70`, in per cent."""
    return "–".join(f"{100 * ratio:.3g}" for ratio in ratios) if ratios else NOTHING


def moment(time: str | None) -> str:
    """`2024-01-31 23:00`, in UTC as it came."""
    return time[:16].replace("T", " ") if time else NOTHING


def place(at: Mapping[str, Any]) -> str:
    """Where a row is, by its keys: `scenario 7, 2024-01-31 23:00 UTC`."""
    named = {key: f"{key} {at[key]}" for key in ("scenario", "node", "step") if key in at}
    times = {"time": f"{moment(at['time'])} UTC"} if "time" in at else {}
    return ", ".join(map(str, ({**at} | named | times).values()))


def stretches(only: Mapping[str, Any]) -> str:
    """The rows that one of two versions has alone, from a diff's `only`."""
    named = [
        place(each["first"])
        if each["count"] == 1
        else f"{place(each['first'])} to {place(each['last'])} ({each['count']:,})"
        for each in only["stretches"]
    ]
    return "; ".join([*named, f"and {only['more']:,} more"] if only["more"] else named)


def counted(count: int, thing: str, things: str | None = None) -> str:
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def sentence(said: str) -> str:
    return f"{said[:1].upper()}{said[1:].removesuffix('.')}."


def ref(name: str | None, version: int | None) -> str:
    return NOTHING if name is None else f"{name}@{version}"
