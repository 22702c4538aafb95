"""What a soak run counted, and whether that passes."""

from collections.abc import Iterator

from msgspec import Struct

MAX_RECOVERY_S = 2.0
MAX_MEMORY_RATIO = 1.05
MIN_FOCUS = 0.95
MAX_FAILED_SHARE = 0.5
MAX_CALM_FAILED_SHARE = 0.02
CALM_FAILURES_BY_CHANCE = 10  # One restart of a board costs several frames, however short the run.


class Outcome(Struct, frozen=True, kw_only=True):
    frames: int
    frames_failed: int
    calm_frames: int  # Between disruptions, with only the faults that never stop.
    calm_frames_failed: int
    confirmations: int
    confirmations_of_unchanged_tiles: int
    false_confirmations: int  # Under faults that a read-back shows.
    wrong_tables: int  # Confirmed, but not what should have been decided.
    focus: float  # See `judge.focus`. The mean of the expected tables.
    dead_latch_confirmations: int  # In extra frames, which no other figure counts.
    dead_latch_false_confirmations: int
    longest_frame_s: float
    disruptions: dict[str, int]
    longest_recovery_s: dict[str, float]
    memory_mb: dict[str, tuple[float, float]]  # Once settled, and at the end.

    def shortcomings(self) -> list[str]:
        """Why the run failed; empty if it passed."""
        return [*self._of_tables(), *self._of_service()]

    def _of_tables(self) -> Iterator[str]:
        if self.false_confirmations:
            yield f"{self.false_confirmations} false confirmations"
        if self.wrong_tables:
            yield f"{self.wrong_tables} confirmed tables differ from the expected decision"
        # Both ends decide by the same code, so only this shows a fault in that code.
        if self.focus < MIN_FOCUS:
            yield f"the tables do not focus: they reach {self.focus:.0%} of the possible amplitude"
        elif not (self.dead_latch_false_confirmations or self.wrong_tables):
            yield "dead latches left no trace, so this run could not have seen a false confirmation"

    def _of_service(self) -> Iterator[str]:
        if self.frames_failed > MAX_FAILED_SHARE * self.frames:
            yield f"{self.frames_failed} of {self.frames} frames failed"
        allowed = CALM_FAILURES_BY_CHANCE + MAX_CALM_FAILED_SHARE * self.calm_frames
        if self.calm_frames_failed > allowed:
            yield f"between disruptions, {self.calm_frames_failed} of {self.calm_frames} failed"
        for name, seconds in self.longest_recovery_s.items():
            if seconds > MAX_RECOVERY_S:
                yield f"service took {seconds:.1f} s to return after: {name}"
        for name, (settled, final) in self.memory_mb.items():
            if final > MAX_MEMORY_RATIO * settled:
                yield f"the {name} grew from {settled:.0f} to {final:.0f} MB"
