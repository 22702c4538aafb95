"""What a meter is, and what its values mean."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import RunError

TIMEOUT_S = 10.0
MAX_DBM = 300

Value: TypeAlias = float | complex
"""A power in dBm, or a complex amplitude whose power is 20 log10 of its magnitude."""
Values: TypeAlias = Value | Sequence[Value] | NDArray[Any]
"""One user's value, or one for each of several."""
MeterFunction: TypeAlias = Callable[[], Values]


class Meter(ABC):
    """A meter that holds something open. Any function that returns such values is a meter too.

    Call it for a reading that begins after the call: a power in dBm or a complex amplitude, or
    a list with one for each user. It raises RunError if there is none. Use it in a `with` block.
    """

    @abstractmethod
    def __call__(self) -> Values: ...

    def verify(self) -> None:  # noqa: B027
        """Raise RunError if the readings so far are in doubt. Call it before acting on them."""

    def close(self) -> None:  # noqa: B027
        """Release the instrument, and leave it as it was found."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def verify(meter: MeterFunction) -> None:
    if isinstance(meter, Meter):
        meter.verify()


def power_dbm(value: Any) -> float:
    """-inf is a null too deep to measure. Raises RunError for what is no reading."""
    try:
        if not np.iscomplexobj(value):
            level = float(value)
        elif cmath.isfinite(value) and abs(value) < 10 ** (-MAX_DBM / 20):
            level = -math.inf
        else:
            level = 20 * math.log10(abs(value))
    except (TypeError, ValueError, OverflowError):
        level = math.nan
    if not (abs(level) <= MAX_DBM or level == -math.inf):  # Instruments say 9.91e37 for "no value".
        shown = value.item() if isinstance(value, np.generic) else value
        raise RunError(
            f"the meter gave {shown!r:.60}, which is not a power in dBm. Check its range."
        )
    return level


def lift_nulls(powers_dbm: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
    """Count each null (-inf, or -MAX_DBM in a log) as the lowest level seen along axis 0."""
    levels = np.maximum(powers_dbm, -MAX_DBM)
    seen = levels > -MAX_DBM
    lowest = np.min(levels, axis=0, where=seen, initial=MAX_DBM)
    return np.where(seen | ~seen.any(axis=0), levels, lowest)
