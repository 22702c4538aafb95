"""The radio world: scenarios, the channels drawn from them, and the base station's run."""

from irs_core.packages import require_ours

require_ours("protocol")

from bs_sim.draw import draw_frames, trace_frames
from bs_sim.playback import run
from bs_sim.probing import estimate_channels
from bs_sim.scenario import Scenario, load_scenario
from bs_sim.scores import Score, Summary

__all__ = [
    "Scenario",
    "Score",
    "Summary",
    "draw_frames",
    "estimate_channels",
    "load_scenario",
    "run",
    "trace_frames",
]
