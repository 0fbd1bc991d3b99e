"""How far each scenario lies from its node's values, while the clusters change."""

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.scenarios.reduction.clusters import Assignment
from hedgetree.services.scenarios.reduction.geometry import Points


class NodeLengths:
    """Nodes take their clusters' `means`, or else their representatives' values.

    Only what has changed since the last call is measured again.
    """

    def __init__(self, points: Points, means: bool) -> None:
        self._points, self._means = points, means
        self._image, self._lengths = np.full(len(points), -1), np.zeros(len(points))

    def __call__(self, found: Assignment) -> Floats:
        image = found.image
        moved = np.flatnonzero(image != self._image)
        if len(moved) and self._means:
            rows = np.flatnonzero(np.isin(image, [self._image[moved], image[moved]]))
            self._lengths[rows] = self._points.lengths_to_means(image, rows)
        elif len(moved):
            self._lengths[moved] = self._points.lengths_to(image, moved)
        self._image[:] = image
        return self._lengths
