"""Names for the array types. Times are UTC `datetime64[s]` unless a name says local."""

import ctypes
import math
import sys
import weakref
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def sorted_unique(values: Ints) -> Ints:
    """As `np.unique`, whose hashing takes ten times as long where values are nearly in order."""
    ordered = np.sort(values)
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


class Recycler:
    """Gives uninitialised arrays, in the memory of earlier ones that nothing refers to any more.

    The system would clear fresh pages for each, which can take longer than filling them.
    """

    def __init__(self, most_values: int) -> None:
        self._size, self._spare = most_values, list[Floats]()
        if most_values > 2**21 and sys.platform == "linux":
            # Such arrays get pages of their own, on top of those that glibc keeps of earlier work.
            with suppress(AttributeError):
                ctypes.CDLL(None).malloc_trim(0)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self._size,)

    def empty(self, shape: tuple[int, ...]) -> Floats:
        memory = self._spare.pop() if self._spare else np.empty(self._size)
        # Every view keeps this array alive, and with it the memory taken.
        lent = np.frombuffer(memory.data, count=math.prod(shape))
        weakref.finalize(lent, self._spare.append, memory)
        return lent.reshape(shape)
