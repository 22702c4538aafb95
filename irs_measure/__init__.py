"""Measuring: meters, sweeps, learning channels from readings, and tuning a surface by them."""

from irs_measure.emulation.room import Room
from irs_measure.meters.command import CommandMeter
from irs_measure.meters.meter import Meter
from irs_measure.meters.opening import open_meter
from irs_measure.meters.together import Meters
from irs_measure.sweeps.result import Sweep
from irs_measure.sweeps.run import sweep
from irs_measure.tuning.result import Tuning
from irs_measure.tuning.run import tune

__all__ = [
    "CommandMeter",
    "Meter",
    "Meters",
    "Room",
    "Sweep",
    "Tuning",
    "open_meter",
    "sweep",
    "tune",
]
