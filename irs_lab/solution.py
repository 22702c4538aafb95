"""Deciding recorded frames offline, and keeping the result."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")

from bs_sim.playback import score
from bs_sim.scores import Summary, Tally
from controller.decider import Decider
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath, write_whole
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.radio import mrt_beams, rows

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """T frames' decisions. A frame with fewer users or antennas than another has zeros for them."""

    association: IntArray  # (T, I)
    reflection: ComplexArray  # (T, I, N)
    states: Table | None  # (T, I, N), unless phases are continuous.
    beam: ComplexArray  # (T, K, M)
    rate_mbps: FloatArray  # (T, K)
    summary: Summary

    def save(self, path: StrPath) -> None:
        """Write a MATLAB file if `path` ends in .mat, and else an .npz."""
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
        arrays |= {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        file = io.BytesIO()
        if Path(path).suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, arrays)
        else:
            np.savez(file, **arrays)
        write_whole(path, file.getvalue())


def solve(
    frames: Sequence[Channels],
    decider: Decider,
    *,
    on_progress: Callable[[int], None] | None = None,
) -> Solution:
    """Decide every frame, and score it as if the boards held exactly that."""
    if not frames:
        raise InputError("there are no frames to solve.")
    tally, decisions, beams, rates = Tally(), [], [], []
    for number, channels in enumerate(frames):
        if number == 0:
            surface = channels.tiles, channels.cells
        elif (channels.tiles, channels.cells) != surface:
            raise InputError(
                f"frame {number} has {channels.tiles} tiles of {channels.cells} cells, unlike "
                "those before it. Solve each surface's frames by themselves."
            )
        try:
            decision = decider.decide(channels)
        except InputError as error:
            raise InputError(f"frame {number}: {error}") from None
        reflection = decision.reflection.astype(complex)
        facts = {key: getattr(decision, key) for key in ("source", "fallback", "decision_ms")}
        tally.add(scored := score(number, channels, reflection, **facts))
        decisions.append(decision)
        beams.append(mrt_beams(rows(channels, reflection)))
        rates.append(np.array(scored.rate_mbps))
        if on_progress:
            on_progress(number + 1)
    return Solution(
        association=np.array([each.association for each in decisions]),
        reflection=np.array([each.reflection for each in decisions], complex),
        states=None if decision.states is None else np.array([each.states for each in decisions]),
        beam=_stacked(beams),
        rate_mbps=_stacked(rates),
        summary=tally.summary(),
    )


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    stack = np.zeros((len(arrays), *np.max([one.shape for one in arrays], axis=0)), arrays[0].dtype)
    for place, array in zip(stack, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return stack
