"""The JSON-lines log: one self-contained line for each frame."""

import time

import msgspec

from bs_sim.scores import Score
from irs_core.journal import Journal

FORMAT_VERSION = 1


class FrameLog(Journal):
    """It has no header, so that a restarted BS can append to it."""

    def write(self, score: Score) -> None:
        stamp = {"format_version": FORMAT_VERSION, "unix_time_s": round(time.time(), 6)}
        self.add_line(
            msgspec.json.encode(stamp | msgspec.structs.asdict(score)), f"frame {score.frame}"
        )
