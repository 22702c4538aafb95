"""What a soak run counted, and whether that passes."""

from collections.abc import Iterator

from msgspec import Struct

MAX_RECOVERY_S = 2.0
MAX_MEMORY_RATIO = 1.05
MIN_FOCUS = 0.95
MAX_FAILED_SHARE = 0.5
MAX_CALM_FAILED_SHARE = 0.001
CALM_FAILURES_BY_CHANCE = 10  # A stall of the computer costs several frames, however short the run.
MAX_OTHERS_FAILED_SHARE = 0.1  # They follow a frame that was served, so few meet an outage.
MAX_NOT_HELD_SHARE = 0.1  # The faults spoil under 1%, and stuck bits a few in a short run.


class Counts(Struct, frozen=True, kw_only=True):
    """For requests of one kind other than frames. No figure of the frames counts them."""

    requests: int
    failed: int
    confirmations: int
    false_confirmations: int
    wrong_tables: int


class SoakResult(Struct, frozen=True, kw_only=True):
    frames: int
    frames_failed: int
    calm_frames: int  # Between disruptions, with only the faults that never stop.
    calm_frames_failed: int
    confirmations: int
    confirmations_of_unchanged_tiles: int
    false_confirmations: int  # Under faults that a read-back shows.
    wrong_tables: int  # Confirmed, but not what should have been decided.
    focus: float  # See `judge.focus`. The mean of the expected tables.
    applies: Counts  # Given tables, from the BS.
    guest_applies: Counts  # From a second client, which takes the surface over and gives it back.
    guest_reads: Counts
    acknowledgements: int  # In frames and applies.
    acknowledgements_not_held: int  # A yes proves no table, so a few are in order.
    false_proofs: int  # Not its board's level, or a yes never said, or one for another table.
    dead_latch_confirmations: int  # In extra frames, which no other figure counts.
    dead_latch_false_confirmations: int
    longest_frame_s: float
    disruptions: dict[str, int]
    longest_recovery_s: dict[str, float]
    memory_mb: dict[str, tuple[float, float]]  # Once settled, and at the end.

    def shortcomings(self) -> list[str]:
        """Why the run failed; empty if it passed."""
        return [*self._of_tables(), *self._of_others(), *self._of_proofs(), *self._of_service()]

    def others(self) -> dict[str, Counts]:
        """The requests that are not frames, by their names in messages."""
        return {
            "the BS's applies": self.applies,
            "a guest's applies": self.guest_applies,
            "a guest's reads": self.guest_reads,
        }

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

    def _of_others(self) -> Iterator[str]:
        for name, counts in self.others().items():
            if counts.false_confirmations:
                yield f"{counts.false_confirmations} false confirmations in {name}"
            if counts.wrong_tables:
                yield f"{counts.wrong_tables} confirmed tables in {name} were not asked for"
            if not counts.confirmations:
                yield f"no tile was confirmed in {name}"
            elif (
                counts.failed > CALM_FAILURES_BY_CHANCE + MAX_OTHERS_FAILED_SHARE * counts.requests
            ):
                yield f"of {name}, {counts.failed} of {counts.requests} failed"

    def _of_proofs(self) -> Iterator[str]:
        if self.false_proofs:
            yield f"{self.false_proofs} tiles had a status that their board did not give"
        if not self.acknowledgements:
            yield "no tile was acknowledged"
        elif (lost := self.acknowledgements_not_held) > MAX_NOT_HELD_SHARE * self.acknowledgements:
            yield f"{lost} of {self.acknowledgements} acknowledged tiles did not hold their table"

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
