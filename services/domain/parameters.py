"""The keyword arguments that `--set` gives an own model."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from datetime import date, time
from itertools import product
from os import PathLike
from typing import Any

from hedgetree.services.domain.errors import InputError


def parameter_sets(given: Any, is_sweep: bool = False) -> list[dict[str, Any]]:
    """From dicts, each one set, and from texts `NAME=VALUE`, which hold for every set.

    In a sweep a name may have several values: repeated, or as `NAME=1,2,3`.
    """
    items = [given] if isinstance(given, str | Mapping) else list(given or ())
    values: dict[str, list[Any]] = {}
    for text in (each for each in items if not isinstance(each, Mapping)):
        name, is_stated, value = (part.strip() for part in str(text).partition("="))
        if not (is_stated and name.isidentifier()):
            raise InputError(f"--set is {text!r}: write NAME=VALUE, as in capacity=80")
        several = _read(f"[{value}]") if is_sweep and value else None
        values.setdefault(name, []).extend(several if isinstance(several, list) else [_read(value)])
    stated = [each for each in items if isinstance(each, Mapping)] or [{}]
    found = [
        {**own, **dict(zip(values, point, strict=True))}
        for own in stated
        for point in product(*values.values())
    ]
    if len(found) > 1 and not is_sweep:
        twice = next((name for name, each in values.items() if each[1:]), "a parameter")
        raise InputError(f"--set gives {twice} twice: keep one, or use 'hedgetree run sweep'")
    as_json(found)
    return [dict(sorted(each.items())) for each in found]


def _read(text: str) -> Any:
    try:
        [value] = tomllib.loads(f"value = {text}").values()
    except ValueError:
        return text
    return value


def as_json(value: Any) -> Any:
    """As a run records it. Dates, paths and what is not finite become text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {as_json(str(key)): as_json(each) for key, each in value.items()}
    if isinstance(value, date | time | PathLike) or (
        isinstance(value, float) and not math.isfinite(value)
    ):
        return str(value)
    if isinstance(value, str) and any(c == "\0" or "\ud800" <= c <= "\udfff" for c in value):
        raise InputError("--set holds a NUL or bytes that are not UTF-8: retype it")
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [as_json(each) for each in value]
    raise InputError(
        f"--set has a {type(value).__name__}, which a run cannot record: give numbers, text, "
        "dates, lists or dicts"
    )
