"""Offline: training association networks, exporting them to TFLite, and scoring them."""

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")

from training.recipe import Recipe, Trained
from training.scores import Scores, evaluate
from training.trainer import train

__all__ = ["Recipe", "Scores", "Trained", "evaluate", "train"]
