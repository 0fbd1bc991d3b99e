"""When futures trade within one horizon, and what is listed then."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgetree.services.assets.corridors import Corridor
from hedgetree.services.assets.futures import Futures, Terms
from hedgetree.services.domain.arrays import Ints, Times
from hedgetree.services.domain.expiry import Expiry, expired
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, Profile


@dataclass(frozen=True, eq=False)
class TradingDays:
    """Unless products `expire`, each trades until it begins."""

    grid: Grid
    futures: Futures
    expire: bool

    @cached_property
    def steps(self) -> Ints:
        """The root, and the trading hour of each trading day."""
        futures = self.futures
        return np.union1d(0, self.grid.trading_steps(futures.trading_hour, futures.closing_days))

    def closed(self, terms: Terms, steps: Ints) -> tuple[Times, Times]:
        """At each mark, the latest month that can no longer be traded, and the latest in which a
        longer product begins that cannot. A month that begins at the root has not begun."""
        grid, closing = self.grid, self.futures.closing_days
        begun = np.where(steps == 0, grid.outside[0], grid.months[steps])
        days = grid.local[steps].astype("datetime64[D]")
        counts = terms.expiry if self.expire else Expiry()
        month, longer = (expired(days, count, closing) if count else begun for count in counts)
        return month, longer

    def listed(self, terms: Terms, profile: Profile, step: int) -> list[Product] | None:
        month, longer = self.closed(terms, np.array([step]))
        return terms.listed(profile, month[0], longer[0])

    def sessions(self, steps: Ints) -> Ints:
        """A number for each mark, which rises when the listed products or a corridor may change."""
        closed = self._all_closed(steps).astype(np.int64).sum(axis=0)
        return np.asarray(closed + np.searchsorted(self.turns[1:], steps, "right"))

    @cached_property
    def month_ends(self) -> Ints:
        """In each month, the last mark at which all that delivers later can still be traded."""
        months = self.grid.months[self.steps]
        is_whole = self._all_closed(self.steps).max(axis=0) <= months
        steps, months = self.steps[is_whole], months[is_whole]
        return np.asarray(steps[np.append(np.diff(months).astype(bool), True)[: len(steps)]])

    @cached_property
    def starts(self) -> dict[Corridor, int]:
        """The mark from which each corridor holds: the first from its date on. If that is too late
        to trade the next month that it covers, it is the last that is not."""
        days, found = self.grid.local[self.steps].astype("datetime64[D]"), {}
        for each in self.futures.corridors:
            since = np.datetime64(each.since)
            step = np.append(self.steps, len(self.grid))[np.searchsorted(days, since)]
            coming = (since - 1).astype("datetime64[M]") + 1
            if (
                each.period.first <= str(coming) <= each.period.last
                and coming <= self.grid.months[-1]
            ):
                step = min(
                    step, self.month_ends[self.grid.months[self.month_ends] < coming].max(initial=0)
                )
            found[each] = int(step)
        return found

    @cached_property
    def turns(self) -> Ints:
        """The root, and the marks at which a corridor begins."""
        return np.unique([0, *(step for step in self.starts.values() if step < len(self.grid))])

    @cached_property
    def resets(self) -> Ints:
        """The marks at which a routine trades."""
        return np.union1d(self.turns, self.month_ends)

    def _all_closed(self, steps: Ints) -> Times:
        terms = filter(None, (self.futures, self.futures.gas))
        return np.array([months for each in terms for months in self.closed(each, steps)])
