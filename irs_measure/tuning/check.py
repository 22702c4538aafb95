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
BRIEF = 4
"""The fewest readings of a check. It then shows only a gain of about ten times the noise."""

# N is the new table and O the old one. A steady drift hardly favours either in 8, 12 or 16
# readings. Of such orders, this is one in which no delay made a worse table look better.
_IS_NEW = np.array([one == "N" for one in "NONOOONNONNOONNO"])
_FALSE_GAIN_CHANCE = 0.005
# Three times the usual noise of a difference. A lag within it is left to the final check.
_NOISE_DB = 2.0
_READINGS_FOR_STRICT_TEST = 128  # From so many, the 16 that a faint surface needs cost little.
_AVERAGED_CORRELATION = 0.3  # Of successive readings. One sound meter in ten shows it by chance.
_OUTLIER_DEVIATIONS = 10  # Median absolute ones: about 7 standard deviations.
_LEAST_OUTLIER_DB = 3.0
_SPUR_DB = 10.0  # Noise moves a point so far only at the meter's floor.


def prove_meter(recorder: Recorder, first: int, until: int) -> None:
    """Test the meter for lag: read some of the `first` tables again, with readings before `until`.

    A run that goes on from its log comes to the same outcome, which is `recorder.is_meter_proved`.
    """
    record = recorder.record
    is_test = record.stage[first:] == METER_STAGE
    if until - first < 2 or (is_test.size and not is_test[0]):  # An old log has no such test.
        return
    levels = lift_nulls(record.mean_dbm[:first])
    picked, logged = lag.pick(levels), iter(record.mean_dbm[first:][is_test])

    def read(number: int) -> FloatArray:
        if (taken := next(logged, None)) is None:
            recorder.write(record.tables[picked[number]])
            taken = recorder.read(stage=METER_STAGE).mean_dbm
        return np.asarray(taken)

    # A short run can spare few readings. It spends more only if those show something amiss.
    most = min(lag.MAX_READINGS, until - first) if is_test.all() else int(is_test.sum())
    effort = lag.Effort(min(int(np.clip(until // 14, 2, 4)), most), max(16, until // 8), most)
    is_strict = until >= _READINGS_FOR_STRICT_TEST or _look_averaged(levels)
    recorder.is_meter_proved = lag.prove(read, levels[picked], effort, _NOISE_DB, strict=is_strict)
    if not recorder.is_meter_proved:
        _log.warning("%s", lag.UNCLEAR)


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


def without_spurs(traces: FloatArray, is_new: NDArray[np.bool_]) -> FloatArray:
    """Traces in which a point that is far from that table's other readings has their median.

    Else one such point would be the weakest of its band. (readings, users, points), in dBm.
    """
    if traces.shape[2] == 1:
        return traces
    usual = np.empty_like(traces)
    for group in _groups(is_new):
        usual[group] = np.median(traces[group], axis=0)
    is_far = np.abs(traces - usual) > _SPUR_DB
    # A trace that is far off as a whole is left to the tests for lag and for outliers.
    return np.where(is_far & (is_far.mean(axis=2, keepdims=True) < 0.25), usual, traces)


def usable(levels: FloatArray, is_new: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which of the check's readings count. At most a quarter of each table's are outliers.

    Raises:
        LagError: They clearly belong to earlier tables.
    """
    lag.refuse_lag(is_new.astype(int), levels, range(levels.shape[1]))
    from_new, from_old = (np.abs(levels - np.median(levels[x], axis=0)) for x in _groups(is_new))
    usual_db = np.median(np.where(is_new[:, None], from_new, from_old), axis=0)
    limit = np.maximum(_OUTLIER_DEVIATIONS * usual_db, _LEAST_OUTLIER_DB)
    # A reading at the other table's level is what a lag gives, so it must count.
    excess, kept = (np.minimum(from_new, from_old) / limit).max(axis=1), np.ones(len(levels), bool)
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


def _look_averaged(levels: FloatArray) -> bool:
    swings = levels - levels.mean(axis=0)
    together, alone = (swings[1:] * swings[:-1]).sum(axis=0), (swings**2).sum(axis=0)
    return bool((together > _AVERAGED_CORRELATION * alone).any())


def _groups(is_new: NDArray[np.bool_]) -> Iterator[NDArray[np.intp]]:
    return map(np.flatnonzero, (is_new, ~is_new))
