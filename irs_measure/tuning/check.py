"""The last readings of a tuning, which say whether the new table really beats the old one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_hw.layout import Table
from irs_measure.recorder import Recorder

STAGE = "check"
_FALSE_GAIN_CHANCE = 0.005


def readings_for(readings: int) -> int:
    """How many the check takes in a run of so many: 4 to 8 of each table."""
    return 2 * int(np.clip(readings // 32, 4, 8))


def check(recorder: Recorder, new: Table, first: int, end: int) -> NDArray[np.bool_]:
    """Take the readings from `first` to `end`, and tell which of them are of the new table."""
    # They run new, old, old, new, and so on, so that a steady drift favours neither.
    is_new = np.arange(end - first) % 4 % 3 == 0
    for turn in is_new[len(recorder) - first :]:
        recorder.write(new if turn else recorder.start)
        recorder.read(stage=STAGE)
    return is_new


def is_higher(new_dbm: ArrayLike, old_dbm: ArrayLike) -> bool:
    """Student's one-sided test on two equally long series of readings."""
    from scipy.special import stdtrit

    new, old = np.asarray(new_dbm), np.asarray(old_dbm)
    error = np.sqrt((new.var(ddof=1) + old.var(ddof=1)) / new.size)
    threshold = stdtrit(2 * new.size - 2, 1 - _FALSE_GAIN_CHANCE)
    return bool(new.mean() - old.mean() > threshold * error)
