"""The synthetic town with gas, CO2, wind and solar."""

from datetime import date
from functools import cache

from hedgetree.services.scenarios.sampling import fit, sample, synthetic_history
from support.hedging_cases import END, START, ZONE


@cache
def joint_history():
    return synthetic_history(date(2022, 7, 1), END, seed=3, fuels=True, shares=True)


@cache
def joint_model(start=START):
    return fit(joint_history(), start, ZONE)


@cache
def joint_sample():
    return sample(joint_model(), END, 300, seed=1)
