"""The soak run itself: disrupt, wait for service, and go on."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from irs_core.errors import RunError
from irs_hw.emulation import EmulatedBoard
from irs_lab.soak.judge import Judge, SoakTally, Told, now
from irs_lab.soak.outcome import Counts, SoakResult
from irs_lab.soak.rig import HANG_S, START_S, Rig

_RESTARTS_SHARE = 0.5  # After it the processes stay, so that a leak has time to show.
_SETTLED_SHARE = 0.6
_ROUNDS = 5
_LEAST_GAP = 8  # Frames between two disruptions.
_HELD = 5  # Frames for which one lasts.
_DEAD_LATCH_FRAMES = 20


def soak(
    frames: int, *, seed: int | None = None, on_progress: Callable[[int], None] | None = None
) -> SoakResult:
    """Run at least `frames` frames and every disruption once. A hang raises RunError."""
    rng = np.random.default_rng(seed)
    with ExitStack() as stack:
        rig = Rig(Path(stack.enter_context(tempfile.TemporaryDirectory())), rng, stack)
        return _Campaign(rig, on_progress).run(frames)


class _Campaign:
    def __init__(self, rig: Rig, on_progress: Callable[[int], None] | None) -> None:
        self._rig, self._on_progress = rig, on_progress
        self._judge = Judge(rig.boards, rig.proofs)
        self._reports = rig.reports()
        self._frames = self._calm = self._calm_failed = 0
        self._longest_frame_s = 0.0
        self._disruptions: Counter[str] = Counter()
        self._recovery_s: dict[str, float] = {}

    def run(self, frames: int) -> SoakResult:
        rig = self._rig
        rig.start_controller()
        # One that has had a guest resumes by a claim. This one says hello, as `irs bs` does.
        self._start_station(guests=False)
        # Each disruption returns the moment from which its victim was able to answer again.
        of_boards = [
            (f"{Path(board.kind).name} {name}", partial(disrupt, board))
            for board in rig.boards
            for name, disrupt in (
                ("unplugged", self._unplug),
                ("restarted", self._restart_board),
                ("with stuck bits", self._stick),
            )
        ]
        of_processes = [
            (f"{name} {'killed' if kill else 'stopped'}", partial(restart, kill))
            for name, restart in (("controller", self._new_controller), ("bs", self._new_station))
            for kill in (True, False)
        ]
        everything = of_processes + of_boards
        gap = max(_LEAST_GAP, int(frames * _RESTARTS_SHARE) // (_ROUNDS * len(everything)))

        self._disrupt(everything, gap, until=frames * _RESTARTS_SHARE)
        self._play(int(frames * _SETTLED_SHARE) - self._frames)
        settled = rig.memory_mb()
        if self._frames < frames - 2 * gap:
            self._disrupt(of_boards, gap, until=frames - 2 * gap)
        self._play(frames - self._frames)
        final, tallies = rig.memory_mb(), self._judge.tallies.copy()
        tally = tallies["frame"]
        dead = self._with_dead_latches()
        return SoakResult(
            frames=self._frames,
            frames_failed=tally.failed,
            calm_frames=self._calm,
            calm_frames_failed=self._calm_failed,
            confirmations=tally.confirmations,
            confirmations_of_unchanged_tiles=tally.unchanged,
            false_confirmations=tally.false_confirmations,
            wrong_tables=tally.wrong_tables,
            focus=tally.focus / max(tally.answers, 1),
            applies=_counts(tallies["apply"]),
            guest_applies=_counts(tallies["guest apply"]),
            guest_reads=_counts(tallies["guest read"]),
            acknowledgements=sum(one.acknowledgements for one in tallies.values()),
            acknowledgements_not_held=sum(
                one.acknowledgements_not_held for one in tallies.values()
            ),
            false_proofs=sum(one.false_proofs for one in tallies.values()),
            dead_latch_confirmations=dead.confirmations,
            dead_latch_false_confirmations=dead.false_confirmations,
            longest_frame_s=self._longest_frame_s,
            disruptions=dict(self._disruptions),
            longest_recovery_s=self._recovery_s,
            memory_mb={name: (settled[name], final[name]) for name in final},
        )

    def _disrupt(self, ways: list[tuple[str, "partial[float]"]], gap: int, until: float) -> None:
        for name, disrupt in itertools.cycle(ways):
            if self._frames >= until and name in self._disruptions:
                return
            self._play(gap)
            able_at = disrupt()
            while not ((told := self._next()).served and told.answered_at > able_at):
                if told.answered_at > able_at + HANG_S:
                    raise RunError(f"service did not return after: {name}.")
            self._disruptions[name] += 1
            self._recovery_s[name] = max(self._recovery_s.get(name, 0), told.answered_at - able_at)

    def _next(self) -> Told:
        """The next frame, or a BS's start. What comes before it is judged too."""
        while (told := next(self._reports)).job != "frame":
            self._judge.hear(told)
        if told.tiles is not None:
            self._judge.hear(told)
            self._frames += 1
            self._longest_frame_s = max(self._longest_frame_s, told.answered_at - told.sent_at)
            if self._on_progress:
                self._on_progress(self._frames)
        return told

    def _play(self, frames: int) -> None:
        for _ in range(frames):
            self._calm += 1
            self._calm_failed += not self._next().served

    def _hold(self) -> None:
        for _ in range(_HELD):
            self._next()

    def _with_dead_latches(self) -> SoakTally:
        """Show what no read-back can: cells that stay as they were, behind a firmware's RAM."""
        self._judge.tallies.clear()
        for board in self._rig.boards:
            board.faults.dead_latch = 1
        dead_at = now()
        since = itertools.dropwhile(lambda told: told.sent_at < dead_at, self._reports)
        frames = (told for told in since if told.job == "frame")
        for told in itertools.islice(frames, _DEAD_LATCH_FRAMES):
            self._judge.hear(told)
        return self._judge.tallies["frame"]

    def _new_controller(self, kill: bool) -> float:
        self._rig.stop("controller", kill=kill)
        self._rig.start_controller()
        return now()

    def _new_station(self, kill: bool) -> float:
        self._rig.stop("bs", kill=kill)
        return self._start_station(guests=True)

    def _start_station(self, *, guests: bool) -> float:
        self._rig.start_station(guests=guests)
        while (told := self._next()).tiles is not None:
            pass
        return told.sent_at

    def _unplug(self, board: EmulatedBoard) -> float:
        board.unplug()
        self._hold()
        board.replug()
        return now() + START_S

    def _restart_board(self, board: EmulatedBoard) -> float:
        restarted_at = now()
        board.restart()
        return restarted_at + START_S

    def _stick(self, board: EmulatedBoard) -> float:
        board.faults.stuck = 4
        self._hold()
        board.faults.stuck = 0
        return now()


def _counts(tally: SoakTally) -> Counts:
    return Counts(**{name: getattr(tally, name) for name in Counts.__struct_fields__})
