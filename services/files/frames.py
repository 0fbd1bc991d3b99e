"""Frames and arrays in memory as Polars frames, and back. Neither pandas nor PyArrow is needed."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl
from numpy.typing import NDArray

from hedgetree.services.domain.errors import InputError

_BY_SCENARIO = ("scenario", "probability")
_BY_STEP = ("time", "step")


def as_frame(given: Any) -> pl.DataFrame:
    """The table that `given` would be saved as.

    It is a frame, a pandas Series, a dict of columns, a structured array, or a pair of arrays with
    times and values. An array of two dimensions, alone or in a dict, is (scenarios, steps).
    """
    if isinstance(given, tuple) and len(given) == 2:
        given = {"time": given[0], "value": given[1]}
    if isinstance(given, np.ndarray):
        given = _array_columns(given)
    if isinstance(given, Mapping):
        if any(getattr(cells, "ndim", 1) > 1 for cells in given.values()):
            return _long_scenarios(given)
        return _joined([column(str(name), cells) for name, cells in given.items()])
    try:
        found = nw.from_native(given, allow_series=True)
    except TypeError:
        raise InputError(
            f"{type(given).__name__} cannot be imported: give a path, a pandas or Polars frame, a "
            "pandas Series with a time index, or a dict of NumPy arrays"
        ) from None
    except nw.exceptions.DuplicateError:
        raise InputError("the frame has two columns of one name: rename or remove one") from None
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.Series):
        columns = [column("value" if found.name in (None, "") else str(found.name), found)]
    else:
        columns = [column(_title(each.name), each) for each in found.iter_columns()]
    return _joined([*_index_columns(nw.maybe_get_index(found), columns), *columns])


def in_library(frame: pl.DataFrame, library: str) -> Any:
    """The frame in `polars` or `pandas`."""
    if library == "polars":
        return frame
    if library != "pandas":
        raise InputError(f"library is {library!r}: choose polars or pandas")
    try:
        found = nw.from_dict({cells.name: cells.to_numpy() for cells in frame}, backend="pandas")
    except ImportError:
        raise InputError("pandas is not installed: install it, or take a Polars frame") from None
    zoned = (name for name, kind in frame.schema.items() if getattr(kind, "time_zone", None))
    return found.with_columns(*(nw.col(n).dt.replace_time_zone("UTC") for n in zoned)).to_native()


def column(name: str, cells: Any) -> pl.Series:
    """Numbers and times keep their type. All else becomes text, as it would in a file."""
    if hasattr(cells, "to_series") and hasattr(cells, "nlevels"):  # a pandas Index
        cells = cells.to_series()
    elif hasattr(cells, "isna") and not hasattr(cells, "index"):  # one of pandas' own arrays
        cells = cells.to_numpy(dtype=object, na_value=None)
    cells = nw.from_native(cells, series_only=True, pass_through=True)
    if isinstance(cells, nw.Series):
        if isinstance(native := cells.to_native(), pl.Series) and native.dtype != pl.Object:
            return native.alias(name)
        if isinstance(cells.dtype, nw.Datetime) and cells.dtype.time_zone:
            utc = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            return column(name, utc.to_numpy()).dt.replace_time_zone("UTC")
        if cells.dtype.is_numeric() or cells.dtype == nw.Datetime:
            cells = cells.to_numpy()
        else:
            pairs = zip(cells.to_list(), cells.is_null().to_list(), strict=True)
            cells = [None if is_null else cell for cell, is_null in pairs]
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        if (typed := _typed(cells)) is not None:
            return pl.Series(name, typed, nan_to_null=True)
        cells = cells.astype(str).tolist() if cells.dtype.kind in "Mm" else cells.tolist()
    if not isinstance(cells, Sequence) or isinstance(cells, str | bytes):
        raise InputError(f"the column {name!r} is no list or array: give one with a value per row")
    filled = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, Real) and not isinstance(cell, bool) for cell in filled):
        is_whole = all(isinstance(cell, int | np.integer) for cell in filled)
        return pl.Series(name, cells, pl.Int64 if is_whole else pl.Float64, strict=False)
    return pl.Series(name, [None if cell is None else _text(cell) for cell in cells], pl.String)


def _typed(cells: NDArray[Any]) -> NDArray[Any] | None:
    """Numbers or times in a type that Polars takes."""
    if np.ma.is_masked(cells):
        return None
    if cells.dtype.kind in "fiu":
        return np.asarray(cells, np.float64 if cells.dtype.kind == "f" else np.int64)
    if cells.dtype.kind == "M" and (unit := np.datetime_data(cells.dtype)[0]) not in "YM":
        return np.asarray(cells, "datetime64[D]" if unit in "WD" else "datetime64[us]")
    return None


def _text(cell: Any) -> str:
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _title(name: Any) -> str:
    """pandas names a column under several header rows by a tuple."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _index_columns(index: Any, columns: Sequence[pl.Series]) -> Iterator[pl.Series]:
    """The levels of a pandas index, unless one only numbers the rows or repeats a column."""
    taken = {each.name for each in columns}
    for level, name in enumerate(() if index is None else index.names):
        cells = index.get_level_values(level)
        if name is None and cells.dtype.kind == "M" and "time" not in taken:
            yield column("time", cells)
        elif name is None and cells.dtype.kind not in "iuM":
            yield column(f"__index_level_{level}__", cells)
        elif name is not None and str(name) not in taken:
            yield column(str(name), cells)


def _joined(columns: Sequence[pl.Series]) -> pl.DataFrame:
    if len({len(each) for each in columns}) > 1:
        lengths = ", ".join(f"{each.name!r} has {len(each):,}" for each in columns[:10])
        raise InputError(f"the columns differ in length ({lengths}): give each a value per row")
    if len({each.name for each in columns}) < len(columns):
        raise InputError("the frame has two columns of one name: rename or remove one")
    return pl.DataFrame(columns)


def _array_columns(array: NDArray[Any]) -> dict[str, Any]:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    raise InputError(
        f"an array of shape {array.shape} does not say what it holds: name it in a dict, as in "
        "{'time': times, 'spot': values}"
    )


def _long_scenarios(arrays: Mapping[Any, Any]) -> pl.DataFrame:
    """A row per scenario and step. Without labels, scenarios are numbered by their row."""
    paths = {name: cells for name, cells in arrays.items() if name not in _BY_SCENARIO + _BY_STEP}
    shapes: set[tuple[int, ...]] = {getattr(cells, "shape", ()) for cells in paths.values()}
    are_arrays = all(isinstance(cells, np.ndarray) for cells in paths.values())
    if not are_arrays or len(shapes) != 1 or len(shape := shapes.pop()) != 2:
        raise InputError(
            "the components must be NumPy arrays of one shape, (scenarios, steps): give each "
            "its own key, beside 'time' or 'step', 'scenario' and 'probability'"
        )
    rows = np.divmod(np.arange(shape[0] * shape[1]), max(shape[1], 1))
    keys = {"scenario": np.arange(shape[0])} | (
        {} if "time" in arrays else {"step": np.arange(shape[1])}
    )
    columns = []
    for name, cells in (keys | {n: c for n, c in arrays.items() if n not in paths}).items():
        axis, listed = int(name in _BY_STEP), column(name, cells)
        if len(listed) != shape[axis]:
            raise InputError(
                f"{name!r} has {len(listed):,} values, but the arrays have {shape[0]:,} scenarios "
                f"of {shape[1]:,} steps: give them a row per scenario and a column per step"
            )
        columns.append(listed.gather(rows[axis]))
    if columns[0].n_unique() < shape[0] and len(columns[0]):
        raise InputError("two scenarios have the same label: give each its own")
    return _joined([*columns, *(column(str(n), cells.reshape(-1)) for n, cells in paths.items())])
