"""Deciding each frame's phases, and applying them.

`quantize` and `steer` are those of `irs_hw`, and `tune`, `Tuning` and `CommandMeter` those of
`irs_measure`.
"""

from irs_core.packages import require_ours

require_ours("protocol")

from controller.decider import Decider, Decision
from controller.network.model import Model, load_model
from controller.service import Controller
from irs_hw.beams.quantizer import quantize
from irs_hw.beams.steering import steer
from irs_measure.meters.command import CommandMeter
from irs_measure.tuning.result import Tuning
from irs_measure.tuning.run import tune

__all__ = [
    "CommandMeter",
    "Controller",
    "Decider",
    "Decision",
    "Model",
    "Tuning",
    "load_model",
    "quantize",
    "steer",
    "tune",
]
