"""A volatility that starts from the recent past and wanders about its usual size."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hedgetree.services.domain.arrays import Floats


@dataclass(frozen=True)
class Volatility:
    """Its logarithm starts about that of `recent`, off by `doubt`. Each day it keeps `memory` of
    its distance to that of `usual`, about which it varies by `swing`.

    It never exceeds `most`, so every price has a finite mean and variance.
    """

    recent: float
    usual: float
    most: float
    doubt: float
    swing: float
    memory: float

    def walk(self, draws: Floats) -> Floats:
        """The volatility of each day, from normal draws (days, paths)."""
        departure = draws * (self.swing * np.sqrt(1 - self.memory**2))
        departure[0] = np.log(self.recent / self.usual) + self.doubt * draws[0]
        for before, today in pairwise(departure):
            today += self.memory * before
        return np.asarray(np.minimum(self.usual * np.exp(departure), self.most))
