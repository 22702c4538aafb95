"""Deciding recorded frames offline, and keeping the result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")

from bs_sim.motion import channels_after, check_latency, moves
from bs_sim.playback import score
from bs_sim.scores import Score, Summary, Tally
from controller.decider import Decider, Decision
from controller.own_policies.calling import PolicyError
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.saving import save_arrays
from irs_hw.layout import Table
from protocol.channels import Channels, as_frames
from protocol.radio import mrt_beams, rows

FORMAT_VERSION = 1


class Solved(NamedTuple):
    """One frame."""

    decision: Decision
    beam: ComplexArray  # (K, M)
    score: Score


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """What `solve` decided for T frames of I tiles, N cells a tile, K users and M antennas.

    A frame with fewer users or antennas than another has zeros for them.

    Attributes:
        association: The user of each tile, (T, I); -1 where a policy of yours set the cells.
        reflection: Each cell's complex coefficient, (T, I, N).
        states: Each cell's state, (T, I, N); or None if phases are continuous.
        beam: The base station's complex maximum-ratio beam for each user, of norm 1, (T, K, M).
        rate_mbps: Each user's rate, (T, K).
        summary: The means over all frames, and who decided.
    """

    association: IntArray
    reflection: ComplexArray
    states: Table | None
    beam: ComplexArray
    rate_mbps: FloatArray
    summary: Summary

    def save(self, path: StrPath) -> None:
        """Write the arrays under their names here. `irs flash --entry` applies a frame of them.

        Args:
            path: A MATLAB file if it ends in .mat, and else an .npz.

        Raises:
            InputError: The folder cannot be written to.
            OSError: Writing failed. An older file then stays as it was.
        """
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
        arrays |= {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        save_arrays(path, arrays)


def solve(
    frames: Iterable[Channels] | Channels,
    decider: Decider | None = None,
    *,
    score_on: Iterable[Channels] | Channels | None = None,
    on_progress: Callable[[int], None] | None = None,
    latency_s: float | None = None,
) -> Solution:
    """Decide every frame, and score it as if the boards held exactly that.

    Args:
        frames: What the decider sees, from `load_channels`; or any frames, or just one.
        decider: It holds the policy and the cells' states. By default the network decides, and
            phases are continuous.
        score_on: The true channels, frame for frame, if `frames` are only estimates. Beams and
            rates then come from these, with their power, noise and bandwidth.
        on_progress: Called with the number of frames done.
        latency_s: Score each decision on the channels of that much later. The true frames must be
            drawn from a scenario with `users.speed_m_s`.

    Returns:
        Every frame's decision, beams and rates, and their summary.

    Raises:
        InputError: The frames do not fit each other or the decider, or a policy's answer is wrong.
        RunError: A policy of your own raised an error.

    Example:
        >>> import irs_lab as irs
        >>> frame = next(irs.draw_frames(irs.load_scenario("paper"), seed=1))
        >>> irs.solve([frame], irs.Decider(policy="co")).reflection.shape
        (1, 4, 400)
    """
    truth = None if score_on is None else as_frames(score_on)
    solved = []
    for frame in solve_each(as_frames(frames), decider or Decider(), truth, latency_s):
        solved.append(frame)
        if on_progress:
            on_progress(len(solved))
    return gather(solved)


def solve_each(
    frames: Sequence[Channels],
    decider: Decider,
    score_on: Sequence[Channels] | None = None,
    latency_s: float | None = None,
) -> Iterator[Solved]:
    if score_on is not None:
        _check_alike(frames, score_on)
    if latency_s is not None:
        check_latency(latency_s, is_timed=all(map(moves, score_on or frames)))
    surface = None
    for number, channels in enumerate(frames):
        surface = surface or (channels.tiles, channels.cells)
        if (channels.tiles, channels.cells) != surface:
            raise InputError(
                f"frame {number} has {channels.tiles} tiles of {channels.cells} cells, unlike "
                "those before it. Solve each surface's frames by themselves."
            )
        try:
            decision = decider.decide(channels)
        except InputError as error:
            raise InputError(f"frame {number}: {error}") from None
        except PolicyError as error:
            raise PolicyError(f"frame {number}: {error}") from error.__cause__
        truth = channels if score_on is None else score_on[number]
        if latency_s:
            truth = channels_after(truth, latency_s)
        reflection = decision.reflection.astype(complex)
        facts = {key: getattr(decision, key) for key in ("source", "fallback", "decision_ms")}
        beam = mrt_beams(rows(truth, reflection))
        yield Solved(decision, beam, score(number, truth, reflection, **facts))


def _check_alike(frames: Sequence[Channels], score_on: Sequence[Channels]) -> None:
    if len(frames) != len(score_on):
        raise InputError(
            f"`score_on=` has {len(score_on)} frames, but there are {len(frames)} to decide on. "
            "Give the true channels of each frame."
        )
    for number, pair in enumerate(zip(frames, score_on, strict=True)):
        seen, true = ((one.tiles, one.cells, one.users, one.antennas) for one in pair)
        if seen != true:
            raise InputError(
                f"frame {number}: `score_on=` has {true} tiles, cells, users and antennas, but the "
                f"frame to decide on has {seen}."
            )


def gather(solved: Sequence[Solved]) -> Solution:
    if not solved:
        raise InputError("there are no frames to solve.")
    tally, decisions = Tally(), [each.decision for each in solved]
    for each in solved:
        tally.add(each.score)
    continuous = decisions[0].states is None
    return Solution(
        association=np.array([each.association for each in decisions]),
        reflection=np.array([each.reflection for each in decisions], complex),
        states=None if continuous else np.array([each.states for each in decisions]),
        beam=_stacked([each.beam for each in solved]),
        rate_mbps=_stacked([np.array(each.score.rate_mbps) for each in solved]),
        summary=tally.summary(),
    )


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    stack = np.zeros((len(arrays), *np.max([one.shape for one in arrays], axis=0)), arrays[0].dtype)
    for place, array in zip(stack, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return stack
