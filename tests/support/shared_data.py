"""The data folder beside the checkout, which is read in place."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"

REFERENCE = ROOT / "tests" / "reference"
"""Invented trees and portfolios, with their optima from a separate LP that is written by node."""

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
