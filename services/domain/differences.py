"""Where two nested sets of plain values differ."""

from collections.abc import Iterator, Mapping
from typing import Any


def differences(
    first: Mapping[str, Any], second: Mapping[str, Any], absent: Any = None, tolerance: float = 0.0
) -> dict[str, list[Any]]:
    """Both values of each key that differs, by its path, such as `contracts[1].price`."""
    one, other = dict(_flat(first)), dict(_flat(second))
    pairs = {key: [one.get(key, absent), other.get(key, absent)] for key in one | other}
    return {key: pair for key, pair in pairs.items() if not _same(pair[0], pair[1], tolerance)}


def _same(one: Any, other: Any, tolerance: float) -> bool:
    are_numbers = isinstance(one, float) and isinstance(other, float)
    return bool(abs(one - other) <= tolerance * min(1, abs(one)) if are_numbers else one == other)


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _flat(each, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
        for place, each in enumerate(value, start=1):
            yield from _flat(each, f"{path}[{place}]")
    else:
        yield path, value
