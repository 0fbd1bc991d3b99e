"""Names for the array types. Times are UTC `datetime64[s]` unless a name says local."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]


@dataclass(frozen=True)
class Blocks:
    """An array too large to hold. Each call of `read` makes all its rows anew, some at a time."""

    shape: tuple[int, ...]
    read: Callable[[], Iterator[Floats]]
