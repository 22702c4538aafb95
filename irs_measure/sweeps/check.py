"""The last readings of a sweep, which prove that the meter does not lag, and which entry is best.

They join neither the record nor the sweep's files. A script may have a meter with just one value
for each entry, so one that has no more to give costs only a note.
"""

import logging
from dataclasses import dataclass, field

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import OutOfStepError
from irs_core.readers.text import quoted
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_measure import lag
from irs_measure.meters.meter import lift_nulls
from irs_measure.recorder import Recorder

_log = logging.getLogger(__name__)

_EFFORT = lag.Effort(least=6, usual=24, most=lag.MAX_READINGS)
_NOISE_DB = 1.0  # A meter that reads in whole dB errs by so much.
_READINGS_OF_AN_OUTLIER = 3  # Their median survives another one.
_READINGS_THAT_DISAGREE = 7
_DROPOUT_DB = (
    35  # Under the median entry. Few nulls are so deep, and the best may have dropped out.
)
# Fresh readings contradict a level beyond a margin: so many of their own steps, within these ends.
_MARGIN_IN_STEPS, _MARGIN_DB = 4, (2.0, 6.0)
_LEAST_SHARE = 0.1  # Of the strongest amplitude. Near the noise floor, many dB mean nothing.
_SAMPLE = 4


@dataclass
class _Rereader:
    recorder: Recorder
    tables: list[Table]
    floor_dbm: FloatArray
    taken: dict[int, list[FloatArray]] = field(default_factory=dict)

    def __call__(self, row: int) -> FloatArray:
        self.recorder.write(self.tables[row])
        levels = np.maximum(self.recorder.measure().mean_dbm, self.floor_dbm)
        self.taken.setdefault(row, []).append(levels)
        return levels


def check(
    recorder: Recorder, tables: Table, levels: FloatArray, scores: FloatArray, names: list[str]
) -> int | None:
    """Read some rows again, and return the best one if that confirms it.

    `levels` are the meter's, (rows, users); `scores` rank the rows.
    """
    levels, best = lift_nulls(levels), None
    read = _Rereader(recorder, [*tables, recorder.start], levels.min(axis=0) - lag.DEEPEST_DB)
    try:
        recorder.is_meter_proved = _is_prompt(read, levels)
        if not recorder.is_meter_proved:
            _log.warning("%s", lag.UNCLEAR)
        elif (best := _Ranking(read, levels.mean(axis=1), scores, names).confirmed_best()) is None:
            recorder.is_meter_proved = False
            _log.warning(
                "many entries no longer give their levels, so the best is not confirmed. Has the "
                "room, the gain or the meter changed since the sweep began?"
            )
        recorder.verify_meter()
    except (BoardError, OutOfStepError):
        raise
    except Exception as error:  # A meter may be any function of the user's.
        reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        _log.warning("the meter gave no more readings (%s), so the last test is cut short.", reason)
        return None
    return best


def _is_prompt(read: _Rereader, levels: FloatArray) -> bool:
    ranked = np.argsort(levels.mean(axis=1), kind="stable").tolist()
    rows = sorted({read.tables[row].tobytes(): row for row in ranked}.values())  # One for each.
    picked = [rows[at] for at in lag.pick(levels[rows])]
    earlier = levels[picked]
    if len(picked) == 1:  # The old table is the only other one that the user has asked for.
        if np.array_equal(read.tables[0], read.tables[-1]):
            return True  # Every reading is of that table, however old.
        picked, earlier = [*picked, len(levels)], np.vstack([earlier, np.nan * earlier])
    return lag.prove(lambda at: read(picked[at]), earlier, _EFFORT, _NOISE_DB)


class _Ranking:
    """The rows' scores, in which fresh readings replace a level that they contradict."""

    def __init__(
        self, read: _Rereader, levels: FloatArray, scores: FloatArray, names: list[str]
    ) -> None:
        self._read, self._levels, self._names = read, levels, names
        self._given, self._scores = scores, scores.copy()
        self._settled: dict[int, bool] = {}  # Whether each row's level held.
        tested = [self._fresh(row) for row in read.taken if row < len(levels)]
        steps_db = [np.abs(np.diff(fresh)).min() for fresh in tested if fresh.size > 1]
        self._margin_db = np.clip(_MARGIN_IN_STEPS * np.median(steps_db or 0), *_MARGIN_DB)
        self._least_amplitude = _LEAST_SHARE * 10 ** (max(map(np.median, tested), default=0) / 20)

    def confirmed_best(self) -> int | None:
        """The highest row, once its level has been read again; None if too many do not hold."""
        levels, most = self._levels, 8 + len(self._levels) // 10
        dropouts = np.flatnonzero(levels < np.median(levels) - _DROPOUT_DB)[: most // 2].tolist()
        for row in [*(row for row in self._read.taken if row < len(levels)), *dropouts]:
            self._settle(row)
        best = self._highest(most + len(dropouts))
        if best is None or all(self._settled.values()):
            return best
        # Outliers were chosen for being extreme. A fair sample shows whether the others hold.
        others = [row for row in range(len(levels)) if row not in self._settled]
        sample = others[len(others) // 8 :: max(len(others) // _SAMPLE, 1)][:_SAMPLE]
        if sum(not self._settle(row) for row in sample) >= 2:
            return None
        return self._highest(most + len(self._settled))

    def _highest(self, most_settled: int) -> int | None:
        """Among outliers, one fresh reading that agrees may be an outlier too."""
        while len(self._settled) <= most_settled:
            row = int(self._scores.argmax())
            needed = 2 if all(self._settled.values()) else _READINGS_OF_AN_OUTLIER
            if row in self._settled and np.ptp(self._fresh(row)) > self._margin_db:
                needed = _READINGS_THAT_DISAGREE
            if row in self._settled and self._fresh(row).size >= needed:
                return row
            self._read(row)
            self._settle(row)
        return None

    def _settle(self, row: int) -> bool:
        if row not in self._read.taken:
            self._read(row)
        while self._contradicts(row) and self._fresh(row).size < _READINGS_OF_AN_OUTLIER:
            self._read(row)
        level_dbm, fresh_dbm = self._levels[row], np.median(self._fresh(row))
        holds = not self._contradicts(row)
        if self._settled.get(row, True) and not holds:
            _log.warning(
                "entry %s read %.1f dBm, but %.1f dBm when read again. The fresh level counts.",
                *(quoted(self._names[row]), level_dbm, fresh_dbm),
            )
        self._scores[row] = self._given[row] + (0 if holds else fresh_dbm - level_dbm)
        self._settled[row] = holds
        return holds

    def _contradicts(self, row: int) -> bool:
        both_dbm = np.array([self._levels[row], np.median(self._fresh(row))])
        is_far = np.ptp(both_dbm) > self._margin_db
        return bool(is_far and np.ptp(10 ** (both_dbm / 20)) > self._least_amplitude)

    def _fresh(self, row: int) -> FloatArray:
        return np.mean(self._read.taken[row], axis=1)
