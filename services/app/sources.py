"""Data in memory, where a use case reads a file.

It is saved to a scratch file and read from there, so its checks and its digest are a file's.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
import tomli_w

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import SCRATCH
from hedgetree.services.files.frames import as_frame, column

NAME = "data in memory"
"""What messages and the provenance call the file."""


@contextmanager
def as_files(case: str, parameter: str, arguments: Mapping[str, Any]) -> Iterator[Any]:
    """The path, or list of paths, that stands for an argument while the use case runs."""
    given = arguments[parameter]
    with scratch() as folder:
        if case == "import_portfolio":
            yield _portfolio(given, folder / NAME)
        elif parameter == "files" and isinstance(given, list | tuple) and not _is_pair(given):
            yield [
                each if isinstance(each, str | os.PathLike) else saved(each, folder / f"{NAME} {n}")
                for n, each in enumerate(given, start=1)
            ]
        else:
            if case == "import_scenarios" and isinstance(given, np.ndarray) and given.ndim == 2:
                given = {str(arguments.get("component") or "value"): given}
            yield saved(_weights(given) if parameter == "weights" else given, folder / NAME)


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix=SCRATCH) as folder:
        try:
            yield Path(folder)
        except InputError as error:
            raise InputError(str(error).replace(folder + os.sep, "")) from None


def saved(given: Any, path: Path) -> Path:
    try:
        as_frame(given).write_parquet(path, compression="lz4", statistics=False)
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"the {NAME} cannot be read as a table: {error}") from None
    return path


def _is_pair(given: Any) -> bool:
    """Times and values, rather than two sources."""
    return isinstance(given, tuple) and isinstance(given[-1], np.ndarray | list | pl.Series)


def _weights(given: Any) -> Any:
    """A dict or a pandas Series from label to weight, as a table."""
    if isinstance(given, Mapping) and all(map(np.isscalar, given.values())):
        return {"scenario": list(given), "weight": list(given.values())}
    if getattr(given, "ndim", None) == 1 and hasattr(given, "index"):
        return {"scenario": column("scenario", given.index), "weight": given}
    if isinstance(given, np.ndarray) and not given.dtype.names:
        raise InputError("an array does not say whose weights it holds: give {label: weight, …}")
    return given


def _portfolio(given: Any, path: Path) -> Path:
    if not isinstance(given, Mapping):
        raise InputError(
            f"a portfolio cannot be read from {type(given).__name__}: give the path of a TOML "
            "file, or a dict with the file's sections"
        )
    try:
        path.write_text(tomli_w.dumps(_stated(given)), encoding="utf-8")
    except TypeError as error:
        raise InputError(f"the portfolio holds what a TOML file cannot: {error}") from None
    return path


def _stated(value: Any) -> Any:
    """Plain values, less the keys that are None."""
    if isinstance(value, Mapping):
        return {str(key): _stated(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return list(map(_stated, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
