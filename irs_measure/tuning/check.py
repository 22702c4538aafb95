"""The readings of a tuning that prove it: the meter near the start, and the gain at the end."""

import logging
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core.array_types import FloatArray
from irs_hw.layout import Table
from irs_measure import lag
from irs_measure.meters.meter import lift_nulls
from irs_measure.recorder import Recorder

_log = logging.getLogger(__name__)

METER_STAGE, GAIN_STAGE = "repeat", "check"

# N is the new table and O the old one. A steady drift favours neither in any four readings, and no
# shift of the order resembles it or its opposite.
_IS_NEW = np.array([one == "N" for one in "NOONONNOONNONOON"])
_FALSE_GAIN_CHANCE = 0.005
# Three times the usual noise of a difference. A lag within it is left to the final check.
_LEAST_TOLERANCE_DB = 2.0
_OUTLIER_DEVIATIONS = 10  # Median absolute ones: about 7 standard deviations.
_LEAST_OUTLIER_DB = 3.0


def prove_meter(recorder: Recorder, first: int, until: int) -> lag.Verdict | None:
    """Read some of the `first` tables again, with the readings before `until`.

    A log's run that is past this test does not repeat it, and gives None.
    """
    record = recorder.record
    if until - first < 2 or (record.stage[first:] != METER_STAGE).any():
        return None
    levels = lift_nulls(record.mean_dbm[:first])
    picked, logged = lag.pick(levels), iter(record.mean_dbm[first:])

    def read(number: int) -> FloatArray:
        if (taken := next(logged, None)) is None:
            recorder.write(record.tables[picked[number]])
            taken = recorder.read(stage=METER_STAGE).mean_dbm
        return np.asarray(taken)

    # A short run can spare few readings. It spends more only if those show something amiss.
    least = int(np.clip(until // 14, 2, 4))
    most = min(max(16, until // 4), lag.MAX_READINGS, until - first)
    verdict = lag.prove(read, levels[picked], range(least, most + 1), _LEAST_TOLERANCE_DB)
    if verdict == "unclear":
        _log.warning("%s", lag.UNCLEAR)
    return verdict


def readings_for(readings: int) -> int:
    """How many the final check takes in a run of so many: 4, 6 or 8 of each table."""
    return 4 * int(np.clip(readings // 64, 2, 4))


def read_both(recorder: Recorder, new: Table, first: int, end: int) -> NDArray[np.bool_]:
    """Take the readings from `first` to `end`, and tell which of them are of the new table."""
    is_new = np.resize(_IS_NEW, max(end, len(recorder)) - first)
    if not np.array_equal(new, recorder.start):  # An earlier release's log has another order.
        is_new[: len(recorder) - first] = (recorder.record.tables[first:] == new).all(axis=1)
    for turn in is_new[len(recorder) - first :]:
        recorder.write(new if turn else recorder.start)
        recorder.read(stage=GAIN_STAGE)
    return is_new


def without_outliers(levels: FloatArray, is_new: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which readings count, (readings,). At most a quarter of each table's are left out."""
    deviations = np.empty_like(levels)
    for group in _groups(is_new):
        deviations[group] = np.abs(levels[group] - np.median(levels[group], axis=0))
    limit = np.maximum(_OUTLIER_DEVIATIONS * np.median(deviations, axis=0), _LEAST_OUTLIER_DB)
    excess, kept = (deviations / limit).max(axis=1), np.ones(len(levels), bool)
    for group in _groups(is_new):
        worst = group[np.argsort(-excess[group])[: len(group) // 4]]
        kept[worst] = excess[worst] <= 1
    if count := np.count_nonzero(~kept):
        _log.warning("the final check leaves out %d of its readings as outliers.", count)
    return kept


def is_higher(new_dbm: ArrayLike, old_dbm: ArrayLike) -> bool:
    """Student's one-sided test."""
    from scipy.special import stdtrit

    new, old = np.asarray(new_dbm), np.asarray(old_dbm)
    degrees = new.size + old.size - 2
    variance = (new.size * new.var() + old.size * old.var()) / degrees
    error = np.sqrt(variance * (1 / new.size + 1 / old.size))
    return bool(new.mean() - old.mean() > stdtrit(degrees, 1 - _FALSE_GAIN_CHANCE) * error)


def _groups(is_new: NDArray[np.bool_]) -> Iterator[NDArray[np.intp]]:
    return map(np.flatnonzero, (is_new, ~is_new))
