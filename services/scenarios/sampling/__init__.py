"""One joint model of prices, demand and shares: fit it, draw from it, price futures, check it."""

from hedgetree.services.scenarios.sampling.checking import Check, Coverage, Statistic, check
from hedgetree.services.scenarios.sampling.fitting import fit
from hedgetree.services.scenarios.sampling.forward import ForwardCurve
from hedgetree.services.scenarios.sampling.history import History
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample, fresh_samples, sample
from hedgetree.services.scenarios.sampling.synthetic import synthetic_history

__all__ = [
    "Check",
    "Coverage",
    "FittedModel",
    "ForwardCurve",
    "History",
    "Sample",
    "Statistic",
    "check",
    "fit",
    "fresh_samples",
    "sample",
    "synthetic_history",
]
