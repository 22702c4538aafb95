"""Measuring: meters, learning channels from their readings, and tuning a surface by them."""

from irs_measure.meters.command import CommandMeter
from irs_measure.tuning import Tuning, tune

__all__ = ["CommandMeter", "Tuning", "tune"]
