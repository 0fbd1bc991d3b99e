"""What market messages have in common: readings with a start, an end and a series."""

from array import array
from collections.abc import Mapping

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import LINE, Column, Origin, Table

UNIT_CODES = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh", "WHR": "Wh"}
UNIT_CODES |= {"K3": "kvarh", "KVR": "kvar", "MAR": "Mvar", "MTQ": "m³"}
"""UN/CEFACT's codes of units."""
_MOST_SERIES = 100_000


class Intervals:
    """Collects readings, and gives them as a table with a column for each of their series' keys."""

    def __init__(self, file: Source) -> None:
        self._file = file
        self._series: dict[tuple[str, str, tuple[tuple[str, str], ...]], int] = {}
        self._rows = array("q")
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._values)

    def series(self, quantity: str, unit: str, keys: Mapping[str, str]) -> int:
        limits.enforce(self._file.name, len(self._series), _MOST_SERIES, "series or more")
        return self._series.setdefault((quantity, unit, tuple(keys.items())), len(self._series))

    def add(self, series: int, place: int, start: int, end: int, value: float) -> None:
        """Times are in seconds since 1970. `place` is the line or segment."""
        self._rows.extend((series, place, start, end))
        self._values.append(value)

    def extend(self, series: int, places: Ints, starts: Ints, seconds: int, values: Floats) -> None:
        rows = np.column_stack([np.full(len(starts), series), places, starts, starts + seconds])
        self._rows.frombytes(rows.astype(np.int64).tobytes())
        self._values.frombytes(values.tobytes())

    def check_size(self, share: float, more: int = 0) -> None:
        """`share` of the file has been read, and `more` readings are about to be added."""
        expected = max(len(self) + more, 0.7 * len(self) / share if share > 0.01 else 0)
        limits.enforce(self._file.name, expected, limits.TABLE_ROWS, "readings")

    def even_out(self) -> int:
        """Put the readings back in step that lie between a jump of a meter's clock and its return.

        They follow each other, and fill as many steps within a day. Gives their number.
        """
        series, _, starts, ends = np.frombuffer(self._rows, np.int64).reshape(-1, 4).T
        frame = pl.DataFrame({"series": series, "length": ends - starts})
        usual = pl.col("length").quantile(0.5).over("series").clip(60, 3600).cast(pl.Int64)
        steps, moved = frame.select(usual).to_series().to_numpy(), 0
        follows = np.append(False, (starts[1:] == ends[:-1]) & (np.diff(series) == 0))
        for first in np.flatnonzero((ends - starts != steps) & (starts % steps == 0)):
            step = steps[first]
            chain = np.logical_and.accumulate(follows[first + 1 : first + 86400 // step])
            bounds = starts[first] + step * np.arange(chain.sum() + 2)
            if count := int(np.argmax(ends[first : first + len(bounds) - 1] == bounds[1:])):
                run = slice(first, first + count + 1)
                starts[run], ends[run] = bounds[: count + 1], bounds[1 : count + 2]
                moved += count + 1
        return moved

    def drop_longer(self, seconds: int) -> int:
        """Gives the number of readings that went."""
        rows = np.frombuffer(self._rows, np.int64).reshape(-1, 4)
        kept = np.abs(rows[:, 3] - rows[:, 2]) <= seconds
        self._rows = array("q", rows[kept].tobytes())
        self._values = array("d", np.frombuffer(self._values)[kept].tobytes())
        return int((~kept).sum())

    def table(self, origin: Origin, options: TableOptions, is_utc: bool = True) -> Table:
        series, places, starts, ends = np.frombuffer(self._rows, np.int64).reshape(-1, 4).T
        values = pl.Series(np.frombuffer(self._values), nan_to_null=True)

        def by_series(texts: list[str]) -> pl.Series:
            return pl.Series(texts, dtype=pl.String).gather(series)

        def moments(seconds: Ints) -> pl.Series:
            naive = pl.Series((seconds * 1000).astype("datetime64[ms]"))
            return naive.dt.replace_time_zone("UTC" if is_utc else None)

        keys = [dict(key) for _, _, key in self._series]
        quantities = [quantity for quantity, _, _ in self._series]
        if len(set(quantities)) > 1:
            keys = [{"value": name} | key for name, key in zip(quantities, keys, strict=True)]
        names = list(dict.fromkeys(name for key in keys for name in key))
        limits.enforce(self._file.name, len(names), 30, "kinds of label for its series")
        named = [
            ("start", moments(starts)),
            ("end", moments(ends)),
            (quantities[0] if len(set(quantities)) == 1 else "amount", values),
            ("unit", by_series([unit for _, unit, _ in self._series])),
            *((name, by_series([key.get(name, "none") for key in keys])) for name in names),
        ]
        columns = tuple(Column(index, name) for index, (name, _) in enumerate(named))
        cells = pl.DataFrame({str(i): cells for i, (_, cells) in enumerate(named)} | {LINE: places})
        return Table(origin, options, columns, cells, keys=columns[4:])
