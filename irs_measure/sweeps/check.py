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

_LEAST_READINGS, _MOST_FOR_FEW_ENTRIES = 6, 24
_LEAST_TOLERANCE_DB = 0.5
_READINGS_OF_A_RIVAL = 3  # Their median survives an outlier.
# A level is no true one if fresh readings fall so far below it: in dB, or in their own deviations.
_LEAST_CONTRADICTION_DB, _CONTRADICTION_DEVIATIONS = 2.0, 4


@dataclass
class Checked:
    """`best` is the row that fresh readings confirmed, if they did."""

    is_fresh: bool = False
    best: int | None = None
    readings: int = 0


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
) -> Checked:
    """Read some rows again. `levels` are the meter's, (rows, users); `scores` rank the rows."""
    levels, checked = lift_nulls(levels), Checked()
    read = _Rereader(recorder, [*tables, recorder.start], levels.min(axis=0) - lag.DEEPEST_DB)
    try:
        checked.is_fresh = _is_fresh(read, levels)
        if checked.is_fresh:
            checked.best = _best(read, levels.mean(axis=1), scores, names)
        else:
            _log.warning("%s", lag.UNCLEAR)
    except (BoardError, OutOfStepError):
        raise
    except Exception as error:  # A meter may be any function of the user's.
        reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        _log.warning("the meter gave no more readings (%s), so it is not tested for lag.", reason)
    checked.readings = sum(map(len, read.taken.values()))
    return checked


def _is_fresh(read: _Rereader, levels: FloatArray) -> bool:
    ranked = np.argsort(levels.mean(axis=1), kind="stable").tolist()
    rows = sorted(
        {read.tables[row].tobytes(): row for row in ranked}.values()
    )  # One of each table.
    picked = [rows[at] for at in lag.pick(levels[rows])]
    earlier = levels[picked]
    if len(picked) == 1:  # The old table is the only other one that the user has asked for.
        picked, earlier = [*picked, len(levels)], np.vstack([earlier, np.nan * earlier])
    most = min(max(_MOST_FOR_FEW_ENTRIES, len(levels)), lag.MAX_READINGS)
    counts = range(_LEAST_READINGS, most + 1)
    return lag.prove(lambda at: read(picked[at]), earlier, counts, _LEAST_TOLERANCE_DB) == "fresh"


def _best(read: _Rereader, levels: FloatArray, scores: FloatArray, names: list[str]) -> int | None:
    """The highest row whose level is no outlier. Levels are means over the users, (rows,)."""
    known = {row: np.mean(one, axis=1) for row, one in read.taken.items() if row < len(levels)}
    errors = [np.median(fresh) - levels[row] for row, fresh in known.items()]
    drift = np.median(errors) if len(errors) > 2 else 0
    deviation = np.median([np.ptp(fresh[:2]) for fresh in known.values() if fresh.size > 1])
    margin = max(_LEAST_CONTRADICTION_DB, _CONTRADICTION_DEVIATIONS * deviation)
    scores, corrected = scores.copy(), set[int]()
    for _ in range(8 + len(levels) // 10):  # More outliers than that are no outliers.
        if (row := int(scores.argmax())) in corrected:
            return row
        while True:
            fresh = np.mean(read.taken.get(row) or [read(row)], axis=1)
            if (shortfall := levels[row] + drift - np.median(fresh)) <= margin:
                return row
            if fresh.size >= _READINGS_OF_A_RIVAL:
                break
            read(row)
        _log.warning(
            "entry %s read %.1f dBm, but %.1f dBm when read again. The fresh level counts.",
            *(quoted(names[row]), levels[row], np.median(fresh)),
        )
        scores[row] -= shortfall
        corrected.add(row)
    return None
