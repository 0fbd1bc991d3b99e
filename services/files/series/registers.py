"""A meter's running total, and the energy per interval that follows from it."""

import re

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.files.tables.table import Column, Table
from hedgetree.services.files.tables.units import Unit

_REGISTER = re.compile(
    r"(?i)z(ä|ae)hlerst(a|ä)nd|meter[ _]?(reading|stand)|m[åa]lerstand|register|[ck]umul|counter"
    r"|running[ _]total|(?<![\d.])[12]\.8\.\d"
)


def is_total(
    table: Table, column: Column, unit: Unit, starts: Ints, values: Floats, stated: str | None
) -> bool:
    """As `stated`, or else if the header and the values both say so. One alone is a doubt."""
    if stated or (unit.rate and not unit.is_energy) or len(values) < 3:
        return stated == "total"
    rises = np.diff(values)
    is_named = bool(_REGISTER.search(column.title))
    falls = np.count_nonzero(rises < 0)
    # A meter is exchanged, or a logger drops out, once in a while.
    may_fall = len(rises) // 20 if is_named else (len(rises) >= 40) + len(rises) // 500
    if falls > may_fall or not (rises > 0).any():
        return False
    if is_named:
        table.notice(f"{column.label!r} is a meter's register, so its differences were taken")
        return True
    if np.count_nonzero(rises > 0) < 11:
        return False
    problem = f"{column.label!r} keeps rising, like the running total in a meter's register"
    # A load may climb from little for a day, and made-up values often climb in a straight line.
    hours = 12 if values[0] > 10 * np.median(rises) else 36
    is_lasting = len(rises) >= 23 and starts[-1] - starts[0] >= hours * 3600
    is_ramp = np.isclose(rises, np.median(rises[rises > 0])).mean() > 0.9
    if unit.is_energy and is_lasting and not is_ramp:
        raise table.error(
            f"{problem}: give --meter total to take its differences, or --meter interval if each "
            "value is one interval's energy"
        )
    table.notice(f"{problem}, but was read as it stands; --meter total takes its differences")
    return False


def differences(
    table: Table, rows: Ints, starts: Ints, seconds: Ints, totals: Floats, at_ends: bool
) -> Floats:
    """Each interval's energy; NaN where a total at either of its ends is missing or fell."""
    rises = np.round(np.diff(totals), 9)
    fell = rises < 0
    # After a dropout the register jumps back up to where it was.
    last_sound = np.maximum.accumulate(np.where(fell, np.arange(len(rises)), -1))
    before = totals[last_sound]
    came_back = (last_sound >= 0) & (totals[:-1] < before / 2) & (totals[1:] >= before)
    if fell.any():
        table.notice(
            f"the register falls, so this interval was left out ({fell.sum():,} in all)",
            rows[np.argmax(fell) + 1],
        )
    rises[fell | came_back | (np.diff(starts) != seconds[:-1])] = np.nan
    if np.isnan(rises).all():
        raise table.error("no two totals in a row give an interval's energy: export more of them")
    return np.append(np.nan, rises) if at_ends else np.append(rises, np.nan)
