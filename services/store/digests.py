"""Digests of portable content. They are part of the stored format, and never change."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.chunks import Blocks

_CHUNK_VALUES = 2**17


def digest(description: Any, *arrays: NDArray[Any] | None) -> str:
    """SHA-256 of canonical JSON (the description and the arrays' shapes), then of the arrays.

    Arrays count in row-major order as little-endian 64-bit values, times as seconds since 1970,
    and −0 as 0, which text formats do not keep apart.
    """
    found = Digest(description, *arrays)
    for array in arrays:
        found.add(array)
    return found.hexdigest()


class Digest:
    """The same, of arrays whose rows are added in order, some at a time."""

    def __init__(self, description: Any, *arrays: NDArray[Any] | Blocks | None) -> None:
        shapes = [None if array is None else array.shape for array in arrays]
        head = json.dumps(
            [description, shapes], sort_keys=True, separators=(",", ":"), allow_nan=False
        )
        self._hash = hashlib.sha256(head.encode())

    def add(self, block: NDArray[Any] | None) -> None:
        if block is not None and block.size:
            rows = np.atleast_1d(block)
            stride = max(1, _CHUNK_VALUES * len(rows) // rows.size)
            for start in range(0, len(rows), stride):
                self._hash.update(_canonical(rows[start : start + stride]).data)

    def hexdigest(self) -> str:
        return self._hash.hexdigest()


def _canonical(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "f":
        return np.asarray(np.add(array, 0.0, order="C"), "<f8")
    if array.dtype.kind == "M":
        array = array.astype("datetime64[s]")
    return array.astype("<i8", order="C")
