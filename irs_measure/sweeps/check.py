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
_DROPOUT_DB = (
    35  # Under the median entry. Few nulls are so deep, and the best may have dropped out.
)
# A level is no true one if fresh readings lie so far from it: in dB, or in their own deviations.
_LEAST_CONTRADICTION_DB, _CONTRADICTION_DEVIATIONS = 2.0, 4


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
    levels = lift_nulls(levels)
    read = _Rereader(recorder, [*tables, recorder.start], levels.min(axis=0) - lag.DEEPEST_DB)
    try:
        recorder.is_meter_proved = _is_prompt(read, levels)
        if not recorder.is_meter_proved:
            _log.warning("%s", lag.UNCLEAR)
        best = _best(read, levels.mean(axis=1), scores, names) if recorder.is_meter_proved else None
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
    noise_db = lag.telling_noise_db(earlier, _NOISE_DB)
    return lag.prove(lambda at: read(picked[at]), earlier, _EFFORT, noise_db)


def _best(read: _Rereader, levels: FloatArray, scores: FloatArray, names: list[str]) -> int | None:
    """The highest row whose level is no outlier. Levels are means over the users, (rows,)."""
    known = {row: np.mean(one, axis=1) for row, one in read.taken.items() if row < len(levels)}
    errors = [np.median(fresh) - levels[row] for row, fresh in known.items()]
    drift = np.median(errors) if len(errors) > 2 else 0
    deviations = [np.ptp(fresh[:2]) for fresh in known.values() if fresh.size > 1]
    margin = max(_LEAST_CONTRADICTION_DB, _CONTRADICTION_DEVIATIONS * np.median(deviations or 0))
    scores, settled = scores.copy(), set[int]()

    def settle(row: int) -> None:
        """Score the row by fresh readings, if those contradict its level."""
        settled.add(row)
        while True:
            fresh = np.mean(read.taken.get(row) or [read(row)], axis=1)
            if abs(error := np.median(fresh) - drift - levels[row]) <= margin:
                return
            if fresh.size >= _READINGS_OF_AN_OUTLIER:
                break
            read(row)
        _log.warning(
            "entry %s read %.1f dBm, but %.1f dBm when read again. The fresh level counts.",
            *(quoted(names[row]), levels[row], np.median(fresh)),
        )
        scores[row] += error

    most = 8 + len(levels) // 10  # More outliers than that are no outliers.
    for row in np.flatnonzero(levels < np.median(levels) - _DROPOUT_DB)[: most // 2].tolist():
        settle(row)
    while (row := int(scores.argmax())) not in settled:
        if len(settled) == most:
            return None
        settle(row)
    return row
