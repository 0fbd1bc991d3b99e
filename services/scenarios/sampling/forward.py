"""Forward prices: the model's exact conditional expectations of each product's mean price."""

from datetime import date

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, deliveries
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.scenarios.sampling.process import STATE_SIZE, Course


class ForwardCurve:
    """The price of every product in a horizon, given the whole days that a path has shown.

    A day counts as seen at its last step, so a price moves once a day and ends as the real mean.
    """

    def __init__(self, model: FittedModel, end: date) -> None:
        self._course = Course(model.processes[0], model.days(end))
        self._days = self._course.days
        self._factor, self._offset = model.shift.over(len(self._days.times))
        self.deliveries: list[Delivery] = deliveries(Grid.of(self._days.times, model.zone))
        self._loadings = self._undelivered_loadings()
        self.today: Floats = np.append(model.expected_start(), 1) @ self._loadings[0]

    def at(self, sample: Sample, steps: Ints) -> Floats:
        """The prices at the given steps of each path, (products, steps, paths)."""
        spot = sample.scenarios.component("spot")
        unshifted = (spot - (sample.state["offset"] + self._offset)) / self._factor
        days_seen = np.searchsorted(self._days.first_step, steps + 1, "right") - 1
        states = self._course.filter(sample.state["start"], unshifted)[days_seen]
        loadings = self._loadings[days_seen]
        prices = (states @ loadings[:, :-1] + loadings[:, -1:]).transpose(2, 0, 1).copy()
        add_delivered(prices, spot, self.deliveries, self._days.first_step[days_seen])
        prices[:, days_seen == 0] = self.today[:, None, None]
        return np.asarray(prices)

    def _undelivered_loadings(self) -> Floats:
        """What the days from each day on add to each price, per unit of (state, 1).

        The shape is (days + 1, 4, products).
        """
        course, days = self._course, self._days
        shares = np.zeros((len(days.times), len(self.deliveries)))
        for column, delivery in enumerate(self.deliveries):
            shares[delivery.steps, column] = 1 / len(delivery.steps)
        per_step = np.vstack([course.loadings * self._factor, self._offset])
        basis = np.eye(STATE_SIZE + 1, STATE_SIZE)
        transition = np.eye(STATE_SIZE + 1)
        loadings = np.zeros((len(days) + 1, STATE_SIZE + 1, len(self.deliveries)))
        for day in reversed(range(len(days))):
            transition[:, :-1] = course.expect(basis, day)
            transition[:-1, :-1] -= transition[-1, :-1]
            steps = days.steps(day)
            loadings[day] = per_step[:, steps] @ shares[steps] + transition @ loadings[day + 1]
        return loadings


def add_delivered(prices: Floats, spot: Floats, products: list[Delivery], seen: Ints) -> None:
    """Add to `prices` (products, times, paths) the share of the first `seen[time]` steps."""
    for price, delivery in zip(prices, products, strict=True):
        delivered = np.searchsorted(delivery.steps, seen)
        shares = np.cumsum(spot[:, delivery.steps], axis=1) / len(delivery.steps)
        price[delivered > 0] += shares[:, delivered[delivered > 0] - 1].T
