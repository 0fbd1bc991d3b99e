"""Rows that a record shares with an earlier one, and so does not store again.

A record borrows only from one that holds all its rows itself, so no chain ever forms. As the
changes since then add up, a later record is stored whole again.
"""

from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Ints


class Run(NamedTuple):
    """From `position` on, the rows are those from `first` to `last` of the source."""

    position: int
    first: int
    last: int


def shared_runs(places: Ints, fewest: int, most_own: float) -> list[Run]:
    """`places` has each row's place in the source, or −1. There are no runs unless sharing pays:
    for at least the `fewest` rows, and with at most the share `most_own` left to store."""
    shared = np.flatnonzero(places >= 0)
    if len(shared) < fewest:
        return []
    starts = np.flatnonzero(
        (np.diff(shared, prepend=-2) != 1) | (np.diff(places[shared], prepend=-2) != 1)
    )
    if len(starts) + len(places) - len(shared) > most_own * len(places):
        return []
    firsts, lasts = shared[starts], shared[np.append(starts[1:], len(shared)) - 1]
    return list(map(Run, firsts.tolist(), places[firsts].tolist(), places[lasts].tolist()))
