"""Receivers that move as they are read. Counted in readings, a walk is the same on any computer."""

import math
from dataclasses import replace

from irs_core.errors import InputError
from irs_hw.beams.places import Direction, Place, turned

MAX_STEP_DEG = 10
_END_DEG = 35  # With one bit and the usual transmitter, a mirror image would come into view at 40.
_PAUSE = 30  # Readings.
_JUMP_DEG = 35


class ReceiverWalk:
    """To and fro around the surface, with a pause before each turn; and now and then a jump."""

    def __init__(self, step_deg: float, jump_every: int) -> None:
        if not abs(step_deg) <= MAX_STEP_DEG:
            raise InputError(f"a walk takes up to {MAX_STEP_DEG} degrees a step, not {step_deg}.")
        if not isinstance(jump_every, int) or jump_every < 0:
            raise InputError(f"a jump comes after a whole number of readings, not {jump_every!r}.")
        self._step_deg, self._jump_every = step_deg, jump_every
        self._readings = self._pause = 0

    def next(self, place: Place) -> Place:
        """Where a receiver is after a reading at `place`."""
        self._readings += 1
        az_deg = _azimuth_deg(place)
        if self._jump_every and self._readings % self._jump_every == 0:
            return _moved(place, -math.copysign(_JUMP_DEG, az_deg))
        if not self._step_deg or self._pause:
            self._pause = max(self._pause - 1, 0)
            return place
        if abs(az_deg) >= _END_DEG and az_deg * self._step_deg > 0:
            self._step_deg, self._pause = -self._step_deg, _PAUSE - 1
            return place
        return _moved(place, self._step_deg)


def _azimuth_deg(place: Place) -> float:
    if isinstance(place, Direction):
        return float(place.az_deg)
    return math.degrees(math.atan2(place.x_m, place.z_m))


def _moved(place: Place, by_deg: float) -> Place:
    if isinstance(place, Direction):
        return replace(place, az_deg=place.az_deg + by_deg)
    return turned(place, by_deg) or place
