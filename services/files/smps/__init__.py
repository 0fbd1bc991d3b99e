"""Multistage stochastic programs in the SMPS format: a core, a time and a stoch file."""

from hedgetree.services.files.smps.instance import read_smps

__all__ = ["read_smps"]
