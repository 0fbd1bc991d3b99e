"""An invented history of a town's utility, for the demo and for tests."""

from datetime import date

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.sampling.days import YEAR, Days, is_holiday
from hedgetree.services.scenarios.sampling.history import History

MOST_HEAT = 120.0


def synthetic_history(
    start: date, end: date, seed: int, fuels: bool = False, shares: bool = False
) -> History:
    """About 90 MW of load, up to 120 MW of heat, and prices around 80 EUR/MWh, in Berlin time.

    Cold raises all three; wind and sun lower the price, at times below zero. With `fuels`, the
    price follows daily prices of gas (about 35 EUR/MWh) and CO2 (about 70 EUR/t). With `shares`,
    the history also holds that wind and that sun.
    """
    days = Days.between(start, end, calendar.DEFAULT_ZONE)
    random = np.random.default_rng(seed)

    def weather(memory_hours: float) -> Floats:
        return _smooth_noise(random, len(days.times), memory_hours)

    def around(hour: float, width: float) -> Floats:
        return np.asarray(np.exp(-(((days.hour - hour) / width) ** 2)))

    winter = np.cos(2 * np.pi * (days.dates.astype(np.int64) - 18) / YEAR)[days.day]
    is_free = ((calendar.weekday(days.dates) >= 5) | is_holiday(days.dates))[days.day]
    cold = winter + 0.3 * weather(120)
    activity = (around(10, 4) + around(18, 3.5)) * np.where(is_free, 0.55, 1.0)
    load = 79 + 25 * activity - 6 * is_free + 7 * cold + 1.5 * weather(8) + weather(2000)
    heating = 14 + 48 * np.logaddexp(0, 4 * (cold + 0.45)) / 4
    heat = heating * (0.9 + 0.2 * around(7, 3) + 0.12 * around(18, 4) + 0.03 * weather(4))
    sun = around(13, 3.2) * (1 - 0.7 * winter) * (1 + 0.35 * weather(30))
    wind = weather(36)
    scarcity = (load - 90) / 45 - 0.27 * wind - 0.4 * sun + 0.06 * weather(3)
    spikes = 4 * np.maximum(scarcity - 0.7, 0) - 1.5 * np.maximum(-scarcity - 0.85, 0)
    drift = weather(3000)
    level = 85 * np.exp(0.15 * drift)

    def hourly(values: Floats, unit: str, decimals: int = 2) -> Series:
        return Series(days.times, np.full(len(values), 3600), values.round(decimals), unit)

    def daily(values: Floats, unit: str) -> Series:
        seconds = 3600 * np.diff(days.first_step)
        return Series(days.times[days.first_step[:-1]], seconds, values.round(2), unit)

    series = {"load": hourly(load, "MW"), "heat": hourly(np.minimum(heat, MOST_HEAT), "MW")}
    if fuels:
        one, other = (_smooth_noise(random, len(days), 300) for _ in range(2))
        gas, co2 = 35 * np.exp(0.3 * one), 70 * np.exp(0.07 * one + 0.17 * other)
        level = (1.5 * gas + 0.4 * co2 + 4)[days.day] * np.exp(0.04 * drift)
        series |= {"gas": daily(gas, "EUR/MWh"), "co2": daily(co2, "EUR/t")}
    if shares:
        series["wind"] = hourly(0.85 / (1 + np.exp(1.2 - 1.2 * wind - 0.4 * winter)), "", 4)
        series["solar"] = hourly(np.clip(0.4 * sun - 0.02, 0, 0.9), "", 4)
    return History.of({"spot": hourly(level * (1 + scarcity + spikes), "EUR/MWh"), **series})


def _smooth_noise(random: np.random.Generator, steps: int, memory: float) -> Floats:
    """A stationary first-order autoregression with variance 1."""
    kernel = np.exp(-np.arange(round(8 * memory)) / memory)
    noise = random.standard_normal(steps + len(kernel))
    size = 1 << len(noise).bit_length()
    smooth = np.fft.irfft(np.fft.rfft(noise, size) * np.fft.rfft(kernel, size), size)
    return np.asarray(smooth[len(kernel) : len(noise)] / np.linalg.norm(kernel))
