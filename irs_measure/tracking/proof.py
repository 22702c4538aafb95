"""The test of a meter for lag, for a user who may walk on while it lasts.

No fixed table keeps its level then. So the strong table is the beam, which goes on following, and
the weak one any that misses. A meter that is a few readings late is allowed for, not refused.
"""

from collections.abc import Callable

import numpy as np

from irs_core.array_types import FloatArray
from irs_measure import lag
from irs_measure.tracking.belief import MAX_DELAY

_EFFORT = lag.Effort(least=4, usual=20, most=lag.MAX_READINGS)
_WEAK_DB = 8.0  # Tables that miss differ widely, so all that are further down count as this.
_NOISE_DB = 2.5  # Of a beam on a user who walks.


def delay_by_beam(read: Callable[[bool], float], beam_dbm: float) -> int | None:
    """By how many readings the meter is late; None if that is unclear.

    `read(True)` gives the level with a table that misses, and `read(False)` that with the beam.

    Raises:
        LagError: The meter averages, or is too late to follow anyone.
    """

    def level(number: int) -> FloatArray:
        return np.clip([read(number == 1) - beam_dbm], -_WEAK_DB, 0)

    return _delay(level, np.array([[0], [-_WEAK_DB]]))


def delay_by_tables(read: Callable[[int], float], earlier_dbm: FloatArray) -> int | None:
    """The same where no beam was found. `read` repeats the table of one of the earlier readings."""
    picked = lag.pick(earlier_dbm[:, None])
    return _delay(lambda number: np.array([read(picked[number])]), earlier_dbm[picked, None])


def _delay(read: Callable[[int], FloatArray], earlier: FloatArray) -> int | None:
    try:
        return 0 if lag.prove(read, earlier, _EFFORT, _NOISE_DB) else None
    except lag.LagError as error:
        if error.delay is None or error.delay > MAX_DELAY:
            raise
        return error.delay
