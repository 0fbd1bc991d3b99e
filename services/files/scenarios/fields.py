"""The columns that scenario and tree files share: steps or times, probabilities, components."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Floats, Ints, Times
from hedgetree.services.files.tables import units
from hedgetree.services.files.tables.dates import is_dated
from hedgetree.services.files.tables.numbers import MISSING, holds_numbers, read_complete
from hedgetree.services.files.tables.table import Column, Table, listing
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clock_changes import locate
from hedgetree.services.files.times.stamps import is_counted_time
from hedgetree.services.files.times.time_columns import (
    TimeColumns,
    find_time_columns,
    read_timeline,
)

SCENARIO = ("scenario", "szenario", "scenarioid", "scenarioname", "scen", "path")
NODE = ("node", "nodeid", "knoten", "id")
PARENT = ("parent", "parentid", "parentnode", "predecessor", "vorgänger")
TIME = ("time", "timestamp", "datetime", "timeutc", "date", "zeit", "zeitstempel", "datum")
STEP = ("step", "timestep", "schritt", "stage", "period", "hour", "t")
PROBABILITY = ("probability", "probabilities", "prob", "wahrscheinlichkeit", "weight")
MARKET_COMPONENTS = ("spot", "load", "heat")

_NAMES = (*SCENARIO, *NODE, *PARENT)
_PLAIN_NUMBER = re.compile(r"[-+]?\d[\d.,]*")

EXACT = 1e-9
"""Probabilities that add up this closely are left as they are."""
TOLERANCE = 1e-3
"""Probabilities that add up this closely count as rounded, and are scaled to add up."""


@dataclass(frozen=True)
class When:
    """At least one of the two is there, except in a tree, where parents give the steps."""

    times: TimeColumns | None
    step: Column | None

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*(self.times.all if self.times else ()), *([self.step] if self.step else []))


@dataclass(frozen=True)
class Component:
    name: str
    column: Column
    unit: units.Unit


def find_when(table: Table) -> When:
    time, step = table.find(*TIME), table.find(STEP[0])
    if step and time and time.name != TIME[0] and holds_numbers(table, time):
        return When(None, step)
    if time is None:
        unnamed = [c for c in table.columns[:3] if not c.is_called(_NAMES)]
        time = next((c for c in unnamed if any(map(is_dated, table.sample(c)[:2]))), None)
        if time is None or (holds_numbers(table, time) and time.name):
            return When(None, table.find(*STEP))
    cells = table.sample(time)
    if all(re.fullmatch(r"\d{1,4}(\.0)?|\D+", cell) for cell in cells):
        return When(None, step or time)
    if sum(is_dated(cell) or is_counted_time(cell) for cell in cells) == 0 and table.find(
        "date", "datum"
    ) in (None, time):
        raise table.error(f"{time.label!r} holds {cells[0]!r}: write times as 2024-03-31 14:00", 0)
    hour = None if ":" in cells[0] else table.find("hour", "stunde")
    parts = [c for c in table.columns[:8] if c in (time, hour) or not holds_numbers(table, c)]
    return When(find_time_columns(table, [c for c in parts if not c.is_called(_NAMES)]), step)


def find_probability(table: Table) -> Column | None:
    column = table.find(*PROBABILITY)
    for other in table.columns[:50] if column is None else ():
        if get_close_matches(other.heading, PROBABILITY[:1], cutoff=0.85):
            refuse_as_probability(table, other, "is named like them")
    return column


def refuse_as_probability(table: Table, column: Column, reason: str) -> None:
    if not column.is_renamed:
        raise table.error(
            f"it names no probabilities, but {column.label!r} {reason}: give "
            f"{table.renaming(column, 'probability')}, or "
            f"{table.renaming(column, column.name)} to keep it as a component"
        )


def data_columns(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The named columns that are left, less those that hold only remarks."""
    found, remarks = [], []
    for column in table.columns:
        if column in taken:
            continue
        if not column.name:
            if column.position and table.sample(column):
                raise table.error(
                    f"{column.label} has values but no name: give {table.ignoring(column)}, or "
                    f"name it as in {table.renaming(column, 'spot')}"
                )
        elif _is_remark(table, column):
            remarks.append(column.name)
        else:
            found.append(column)
    if remarks:
        table.notice(f"left out the column {listing(remarks, 8)}, for lack of numbers")
    return found


def find_components(table: Table, taken: Sequence[Column]) -> list[Component]:
    """A known unit in brackets or in a unit row is converted, and is no part of the name."""
    components = []
    for column in data_columns(table, taken):
        bare = re.sub(r"\s*[(\[].*", "", column.name)
        remark = column.name.removeprefix(bare)
        stated = units.units_in(" ".join((remark, *column.details)))
        name = bare if bare and units.units_in(remark) else column.name
        name = name.lower() if name.lower() in MARKET_COMPONENTS else name
        components.append(Component(name, column, stated[0] if stated else units.NO_UNIT))
        if stated and stated[0].rate not in ("MW", "EUR/MWh"):
            table.notice(f"{name!r} is in {stated[0].rate}, and was not converted to euros")
    require_distinct(table, {component.column: component.name for component in components})
    return components


def note_encoding(table: Table, names: Iterable[str]) -> None:
    """Other code pages cannot be told from Windows-1252, and would give other letters."""
    guessed = names if table.origin.encoding == "Windows-1252" else ()
    if name := next((name for name in guessed if not name.isascii()), None):
        table.notice(
            f"it is not in UTF-8, so names such as {name!r} were read as Windows-1252; "
            "save it as UTF-8 if they look wrong"
        )


def require_distinct(table: Table, names: dict[Column, str]) -> None:
    for twice in (name for name, count in Counter(names.values()).items() if count > 1):
        second = [column for column, name in names.items() if name == twice][1]
        raise table.error(
            f"several columns are named {twice!r}: give {table.renaming(second, f'{twice} 2')} or "
            f"{table.ignoring(second)}"
        )


def unknown(table: Table, numbers: bool | None = None) -> Iterator[Column]:
    """The columns whose names say nothing; with `numbers`, those that do or do not hold some."""
    known = (*_NAMES, *TIME, *STEP, *PROBABILITY, *MARKET_COMPONENTS)
    free = (column for column in table.columns if not column.is_called(known))
    return (column for column in free if numbers in (None, holds_numbers(table, column)))


def to_rates(table: Table, values: Floats, unit: units.Unit, times: Times | None) -> None:
    """Convert one component in place. Without times, a step is an hour."""
    lengths = [] if times is None else np.unique(np.diff(times)).astype(np.int64).tolist()
    if unit.is_energy and len(lengths) > 1:
        raise table.error(
            f"its steps last from {lengths[0] / 3600:g} to {lengths[-1] / 3600:g} hours, so "
            f"{unit.name} cannot be converted to MW: give the values in MW, or remove the unit "
            "from the header to keep them as they are"
        )
    if unit.power or unit.is_energy:
        values[...] = unit.convert(values, lengths[0] if lengths else 3600)


def read_steps(table: Table, column: Column) -> Ints:
    numbers = read_complete(table, [column]).values[:, 0]
    wrong = (numbers != np.round(numbers)) | (numbers < 0) | (numbers > 1e9)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(f"the step is {numbers[row]:g}: number the steps 0, 1, 2 and so on", row)
    return numbers.astype(np.int64)


def check_steps(table: Table, steps: Ints) -> None:
    """`steps` are sorted and distinct."""
    expected = np.arange(len(steps)) + min(steps[0], 1)
    if (steps != expected).any():
        missing = expected[np.argmax(steps != expected)]
        raise table.error(f"step {missing} is missing: number the steps from 0 or 1, without gaps")


def read_times(table: Table, columns: TimeColumns) -> tuple[Ints, str]:
    """The UTC seconds of rows that are one step each, and the calendar's zone."""
    timeline = read_timeline(table, columns)
    located = locate(table, timeline, np.arange(table.height, dtype=np.float64))
    if located.zone:
        refuse_skipped(table, located.skipped, timeline.stamps.wall, located.zone)
    return located.utc, zones.calendar_zone(table, timeline.zone)


def refuse_skipped(table: Table, skipped: Bools, wall: Ints, zone: zones.Zone) -> None:
    """Refuse times that the zone does not have, and say so if the zone was assumed."""
    if skipped.any():
        row = int(np.argmax(skipped))
        raise table.error(
            f"{zones.wall_text(wall[row])} is in an hour that {zone.name} skipped: remove the row, "
            "or give the file's zone with --timezone, such as UTC",
            row,
        )
    if zone.source == "default":
        table.notice(f"the times carry no zone and were read as {zone.name}; --timezone sets it")


def check_times(table: Table, utc: Ints, zone: str) -> Times:
    """The sorted steps as times. Steps of up to an hour must be even; longer ones may vary."""
    times, steps = utc.astype("datetime64[s]"), np.diff(utc)
    if len(steps) and steps.min() <= 3600 and steps.min() != steps.max():
        index = int(np.argmax(steps != np.sort(steps)[(len(steps) - 1) // 2]))
        first, second = (calendar.local_text(time, zone) for time in times[index : index + 2])
        raise table.error(
            f"the steps are uneven: {first} is followed by {second}. Add what is missing or, if "
            "the clock changed then, give the file's zone with --timezone"
        )
    return times


def normalised(table: Table, probabilities: Floats) -> Floats:
    total = float(probabilities.sum())
    if abs(total - 1) <= EXACT:
        return probabilities
    if abs(total - 1) > TOLERANCE + EXACT:
        column = table.find(*PROBABILITY)
        raise table.error(
            f"the probabilities sum to {total:.10g}, not to 1 within {TOLERANCE:g}: correct them, "
            f"or {f'give {table.ignoring(column)}' if column else 'leave them out'} if all "
            "scenarios are equally likely"
        )
    table.notice(f"the probabilities sum to {total:.10g}, and were scaled to sum to 1")
    return probabilities / total


def require_positive(table: Table, probabilities: Floats) -> None:
    """`probabilities` has one entry per row."""
    if (probabilities <= 0).any():
        row = int(np.argmax(probabilities <= 0))
        raise table.error(
            f"the probability is {probabilities[row]:g}, but must be positive: "
            "correct it, or remove what cannot happen",
            row,
        )


def _is_remark(table: Table, column: Column) -> bool:
    if table.cells[column.key].dtype.is_numeric() or column.is_called(MARKET_COMPONENTS):
        return False
    if _PLAIN_NUMBER.fullmatch(str(table.cells[column.key][0])):
        return False
    cells = [cell for cell in table.sample(column) if not re.match(MISSING, cell)]
    if not cells:
        return bool(re.search(r"(?i)note|comment|remark|bemerk|kommentar", column.name))
    return not holds_numbers(table, column) and not any(map(_PLAIN_NUMBER.fullmatch, cells))
