"""What a meter is, and what its values mean."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import MissingValueError, RunError

TIMEOUT_S = 10.0
MAX_DBM = 300

_LEAST_SWING_DB = 0.01

Value: TypeAlias = float | complex
"""A power in dBm, or a complex amplitude whose power is 20 log10 of its magnitude."""
Values: TypeAlias = Value | Sequence[Value] | NDArray[Any] | Sequence[NDArray[Any]]
"""One user's value, or one for each of several. For a band, each is an array."""
MeterFunction: TypeAlias = Callable[[], Values]


class Meter(ABC):
    """The base of meters that hold something open, such as those from `open_meter`.

    Call a meter for a reading, and use it in a `with` block. Wherever a meter is asked for, a plain
    function that returns the same values will do. Derive from this class if yours needs closing.

    Attributes:
        emulated: Whether the readings are known to come from an emulated room. Reports and the
            console then say so.

    Example:
        >>> import irs_lab as irs
        >>> class PowerSensor(irs.Meter):
        ...     def __call__(self):
        ...         return -47.3  # Trigger your instrument here, and wait for its answer.
        >>> with PowerSensor() as meter:
        ...     meter()
        -47.3
    """

    emulated: bool = False

    @abstractmethod
    def __call__(self) -> Values:
        """Take a reading that begins after this call, so that it sees the newest table.

        Returns:
            A float, which is a power in dBm; or a complex amplitude, whose power in dBm is
            20 log10 of its magnitude. For several users, a list with one such value for each.

        Raises:
            RunError: The meter is closed or away, is too slow, or gives no such value.
        """

    def verify(self) -> None:  # noqa: B027
        """Make sure that each reading answered its own call. `sweep` and `tune` end with this.

        Raises:
            RunError: The readings may be out of step with the tables.
        """

    def close(self) -> None:  # noqa: B027
        """Release the instrument, and leave it as it was found."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def verify(meter: MeterFunction) -> None:
    if isinstance(meter, Meter):
        meter.verify()


def is_emulated(meter: MeterFunction) -> bool:
    return isinstance(meter, Meter) and meter.emulated


def checked(value: Any, meter: str = "") -> Value:
    """A plain float or complex, or else a RunError. -inf is a deep null.

    None, NaN and a level out of all range are how meters say that they have no value this time.
    """
    error = MissingValueError if value is None else RunError
    with suppress(TypeError, ValueError, OverflowError):
        number = complex(value) if np.iscomplexobj(value) else float(value)
        level = _level_dbm(number)
        if abs(level) <= MAX_DBM or level == -math.inf:
            return number
        error = MissingValueError
    shown = value.item() if isinstance(value, np.generic) else value
    raise error(
        f"{f'the meter {meter}'.strip()} gave {shown!r:.60}, which is not a power in dBm. "
        "Check its range."
    )


def user_values(reading: Any) -> list[Value]:
    """What a meter returned, as a checked value for each user."""
    if isinstance(reading, np.ndarray):
        reading = reading.ravel().tolist()
    is_several = isinstance(reading, list | tuple) and len(reading) > 0
    return [checked(value) for value in (reading if is_several else [reading])]


def powers_dbm(reading: Values) -> NDArray[np.float64]:
    """Each user's power. -> (users,)."""
    return np.array([_level_dbm(value) for value in user_values(reading)])


def as_arrays(reading: Values) -> tuple[FloatArray, ComplexArray | None]:
    """A reading's powers and amplitudes as a `Record` holds them. -> (users, 1) each."""
    values = user_values(reading)
    power_dbm = np.maximum([[_level_dbm(value)] for value in values], -MAX_DBM)
    if not any(isinstance(value, complex) for value in values):
        return power_dbm, None
    unknown = complex(math.nan, math.nan)
    return power_dbm, np.array([[one if isinstance(one, complex) else unknown] for one in values])


def amplitudes_dbm(amplitudes: NDArray[Any]) -> FloatArray:
    """The power of each amplitude. A deep null is -MAX_DBM."""
    return 20 * np.log10(np.maximum(np.abs(amplitudes), 10 ** (-MAX_DBM / 20)))


def _level_dbm(value: Value) -> float:
    if not isinstance(value, complex):
        return value
    return -math.inf if abs(value) < 10 ** (-MAX_DBM / 20) else 20 * math.log10(abs(value))


def mean_db(levels_db: FloatArray, axis: int) -> FloatArray:
    """The level of the mean power."""
    top = levels_db.max(axis, keepdims=True)  # So that equal levels come back exactly.
    return top.squeeze(axis) + 10 * np.log10(np.mean(10 ** ((levels_db - top) / 10), axis))


def lift_nulls(powers_dbm: ArrayLike) -> NDArray[np.float64]:
    """Count each null (-inf, or -MAX_DBM in a log) as the lowest level seen along axis 0."""
    levels = np.maximum(powers_dbm, -MAX_DBM)
    seen = levels > -MAX_DBM
    lowest = np.min(levels, axis=0, where=seen, initial=MAX_DBM)
    return np.where(seen | ~seen.any(axis=0), levels, lowest)


def warn_if_constant(powers_dbm: FloatArray) -> None:
    """Of readings under different tables, (readings, users)."""
    for user in np.flatnonzero(np.ptp(powers_dbm, axis=0) < _LEAST_SWING_DB):
        logging.getLogger(__name__).warning(
            "the readings do not vary%s: all %d are about %.3g dBm. Does the meter "
            "give watts in place of dBm, or an old reading? Does it see the surface?",
            f" for user {user}" if powers_dbm.shape[1] > 1 else "",
            *(len(powers_dbm), powers_dbm[0, user]),
        )
