"""A history of one quantity."""

from dataclasses import dataclass

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.calendar import DEFAULT_ZONE, hour_of_day, to_local
from hedgetree.services.domain.errors import InputError


@dataclass(frozen=True, eq=False)
class Series:
    """Readings in their native resolution, sorted, finite and not overlapping; gaps are absent.

    Reading i holds from `times[i]` for `seconds[i]`: a divisor of an hour or, in a daily series,
    the real length of a local day or gas day (23 to 25 hours). Values are rates (`MW`, `EUR/MWh`,
    `EUR/t`), never energies, so an hour is always the time-weighted mean of its readings. `unit`
    is empty where it is unknown.
    """

    times: Times
    seconds: Ints
    values: Floats
    unit: str = ""
    timezone: str = DEFAULT_ZONE

    @property
    def is_daily(self) -> bool:
        return bool((self.seconds[:1] > 3600).any())

    @property
    def has_gas_days(self) -> bool:
        """Whether the days start in the morning, as the gas market's do at 06:00."""
        return self.is_daily and 4 <= hour_of_day(to_local(self.times[:1], self.timezone))[0] <= 8

    @property
    def dates(self) -> Times:
        """The local date of each reading. A gas day has the date on which it starts."""
        middles = self.times + (self.seconds // 2).astype("timedelta64[s]")
        return to_local(middles, self.timezone).astype("datetime64[D]")

    def hourly(self) -> tuple[Times, Floats]:
        """The starts and means of the hours that the readings cover completely."""
        if self.is_daily:
            raise InputError(
                "the series has one value per day, which suits only gas and CO2 prices: "
                "import this history by hour or quarter-hour"
            )
        hours, hour_of = np.unique(self.times.astype("datetime64[h]"), return_inverse=True)
        complete = np.bincount(hour_of, self.seconds) == 3600
        means = np.bincount(hour_of, self.values * (self.seconds / 3600)).astype(np.float64)
        return hours[complete].astype("datetime64[s]"), means[complete]

    def daily(self) -> tuple[Times, Floats]:
        """The local dates that have readings, and the mean of each."""
        dates, date_of = np.unique(self.dates, return_inverse=True)
        shares = self.seconds / np.bincount(date_of, self.seconds)[date_of]
        return dates, np.bincount(date_of, self.values * shares).astype(np.float64)
