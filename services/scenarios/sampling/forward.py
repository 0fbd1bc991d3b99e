"""Forward prices: the model's exact conditional expectations of each product's mean price."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import POWER, Delivery, Profile, deliveries
from hedgetree.services.domain.scenario_set import component_index
from hedgetree.services.scenarios.sampling.drawing import Pricing
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.scenarios.sampling.process import Course


class ForwardCurve:
    """The price of every product in a horizon, given the whole days that a path has shown.

    A day counts as seen at its last step, so a price moves once a day and ends as the real mean.
    What is not yet delivered is linear in the terms (fuel factors, 1) ⊗ (spot's state, 1).
    """

    def __init__(self, model: FittedModel, end: date, profiles: Iterable[Profile] = POWER) -> None:
        self._days = model.days(end)
        self._course = Course(model.processes["spot"], self._days)
        self._pricing = Pricing(model, self._days)
        self._factor, self._offset = model.shift("spot").over(len(self._days.times))
        grid = Grid.of(self._days.times, model.zone)
        self.deliveries: list[Delivery] = deliveries(grid, profiles)
        for delivery in self.deliveries:
            component_index(delivery.product.component, model.components)
        self._loadings = self._undelivered_loadings(model)
        terms = np.kron(model.index.expected(0)[0], np.append(model.expected_start(), 1))
        self.today: Floats = terms @ self._loadings[0]

    def at(self, sample: Sample, steps: Ints) -> Floats:
        """The prices at the given steps of each path, (products, steps, paths)."""
        days_seen = np.searchsorted(self._days.first_step, steps + 1, "right") - 1
        terms, loadings = self._terms(sample, days_seen), self._loadings[days_seen]
        prices = np.empty((len(self.deliveries), len(steps), sample.scenarios.count))
        np.matmul(loadings.transpose(0, 2, 1), terms, out=prices.transpose(1, 0, 2))
        del terms
        for price, delivery in zip(prices[:, None], self.deliveries, strict=True):
            values = sample.scenarios.component(delivery.product.component)
            add_delivered(price, values, [delivery], self._days.first_step[days_seen])
        prices[:, days_seen == 0] = self.today[:, None, None]
        return prices

    def _terms(self, sample: Sample, days_seen: Ints) -> Floats:
        """(times, terms, paths)."""
        count = sample.scenarios.count
        ratio = sample.scenarios.component("spot") - (sample.state["offset"] + self._offset)
        ratio /= self._factor
        pushes = self._course.pushes(ratio)
        del ratio
        pushes /= self._pricing.daily("spot", sample.factors).T[:, :, None]
        states = self._course.follow(sample.state["start"], pushes)[days_seen].transpose(0, 2, 1)
        factors = sample.factors[:, days_seen - 1].transpose(1, 2, 0)
        ones = np.ones((len(days_seen), 1, count))
        factors, states = (np.concatenate([part, ones], axis=1) for part in (factors, states))
        terms = factors[:, :, None] * states[:, None]
        return np.asarray(terms.reshape(len(days_seen), self._loadings.shape[1], count))

    def _undelivered_loadings(self, model: FittedModel) -> Floats:
        """What the days from each day on add to each price, (days + 1, terms, products)."""
        course, days, fuels = self._course, self._days, model.index.transition
        shares = np.zeros((len(days.times), len(self.deliveries)))
        per_factor = np.zeros((len(days), len(fuels), len(self.deliveries)))
        for column, delivery in enumerate(self.deliveries):
            shares[delivery.steps, column] = 1 / len(delivery.steps)
            per_factor[:, :, column] = self._pricing.loadings[delivery.product.component] @ fuels
        is_power = np.array([d.product.profile in POWER for d in self.deliveries], dtype=bool)
        per_step = np.vstack([course.loadings * self._factor, self._offset])
        size = len(course.loadings)
        loadings = np.zeros((len(days) + 1, len(fuels), size + 1, len(self.deliveries)))
        for day in reversed(range(len(days))):
            steps, own = days.steps(day), loadings[day]
            power = per_step[:, steps] @ shares[steps] * is_power
            own[:, :-1] = per_factor[day, :, None] * power[:-1]
            own[:, -1] = per_factor[day] * (shares[steps].sum(axis=0) * ~is_power)
            own[-1, -1] += power[-1]
            later = (course.transitions[day] @ loadings[day + 1]).reshape(len(fuels), -1)
            own += (fuels.T @ later).reshape(own.shape)
        return loadings.reshape(len(days) + 1, len(fuels) * (size + 1), len(self.deliveries))


def add_delivered(prices: Floats, spot: Floats, products: list[Delivery], seen: Ints) -> None:
    """Add to `prices` (products, times, paths) the share of the first `seen[time]` steps."""
    for price, delivery in zip(prices, products, strict=True):
        # One product with a few columns costs a fraction of a running sum over all the steps.
        counts, column = np.unique(np.searchsorted(delivery.steps, seen), return_inverse=True)
        first, total = int(delivery.steps[0]), len(delivery.steps)
        shares = np.zeros((len(counts), delivery.steps[-1] + 1 - first))
        shares[:, delivery.steps - first] = (np.arange(total) < counts[:, None]) / total
        delivered = shares @ spot[:, first : first + shares.shape[1]].T
        begun = slice(int(np.argmax(counts[column] > 0)), None)
        price[begun] += delivered[column[begun]]
