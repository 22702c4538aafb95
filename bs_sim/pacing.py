"""How long a base station waits for a board that is away, so that its frames are not used up."""

_FIRST_PAUSE_S = 0.02
_LONGEST_PAUSE_S = 0.5
_ALLOWANCE_S = 10.0
_EARNED_S = 0.02


class Pacing:
    """Pauses that double during an outage, out of an allowance that other frames earn back."""

    def __init__(self) -> None:
        self._next_s, self._left_s = _FIRST_PAUSE_S, _ALLOWANCE_S

    def pause_s(self, *, board_away: bool) -> float:
        """Take note of one frame, and say how long to wait before the next."""
        if not board_away:
            self._next_s, self._left_s = _FIRST_PAUSE_S, min(self._left_s + _EARNED_S, _ALLOWANCE_S)
            return 0.0
        pause_s = min(self._next_s, self._left_s)
        self._next_s, self._left_s = min(2 * self._next_s, _LONGEST_PAUSE_S), self._left_s - pause_s
        return pause_s
