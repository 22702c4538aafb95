"""Which tables a short tuning reads if it knows the carrier and the transmitter's place.

Beams find the user's direction first. If readings are left, they probe about the best beam as
`probing` does about its anchor, and the last two choose between that beam and the fit's table.
"""

import numpy as np

from irs_hw.beams.objectives import WeakestUser
from irs_hw.beams.places import Place
from irs_hw.layout import Table
from irs_measure.learning import fitting
from irs_measure.learning.fitting import LearntUser
from irs_measure.learning.sight import Sighting
from irs_measure.learning.units import Units
from irs_measure.meters.meter import lift_nulls, warn_if_constant
from irs_measure.recorder import Recorder
from irs_measure.tuning.check import prove_meter
from irs_measure.tuning.probing import MAX_ANCHOR_SHARE, read_random, rng_for

# With more readings than both of these, the fits find the wavefront unaided.
_SHORT, _SHORT_PER_UNIT = 40, 0.3
_BEAMS = 20  # Half of all rooms are found after 12, and few after 20.
_LEAST_FOR_A_FIT = 12  # Further readings. With fewer, all go to beams.
_TO_PROVE, _TO_CHOOSE, _PER_ANCHOR = 2, 2, 8


def sight(
    recorder: Recorder, budget: int, frequency_hz: float | None, source: Place | None
) -> Sighting | None:
    """For a short run of one user at one frequency. Only the first reading shows whether it is."""
    units = Units(recorder.plan)
    if not (frequency_hz and source) or budget > max(_SHORT, _SHORT_PER_UNIT * units.size):
        return None
    sighting = Sighting(units, frequency_hz, source)
    _read(recorder, units.to_cells(sighting.next_table(rng_for(recorder, 0))), 0)
    return sighting if recorder.record.power_dbm[0].size == 1 else None


def probe_with_sight(
    recorder: Recorder, readings: int, sighting: Sighting
) -> tuple[Table, list[LearntUser]]:
    """The best table after so many readings, and the channel that fits them."""
    units = sighting.units

    def after(count: int) -> Sighting:
        record = recorder.record[:count]
        levels_dbm = lift_nulls(record.mean_dbm)[:, 0]
        for number in range(sighting.readings, count):
            sighting.see(units.from_cells(record.tables[number]), levels_dbm[number])
        return sighting

    goes_on = readings >= _BEAMS + _LEAST_FOR_A_FIT
    beams = _BEAMS if goes_on else max(readings - _TO_PROVE, min(readings, fitting.FIRST_BATCH))
    for number in range(len(recorder), beams):
        _read(recorder, units.to_cells(after(number).next_table(rng_for(recorder, number))), number)
    warn_if_constant(recorder.record.mean_dbm[:beams])
    last = readings - _TO_CHOOSE * goes_on
    prove_meter(recorder, beams, last)
    for start in range(beams, last, _PER_ANCHOR):
        if len(recorder) < (end := min(start + _PER_ANCHOR, last)):
            anchor = after(start).best_table(rng_for(recorder, start, 1))
            read_random(recorder, units, end, anchor, MAX_ANCHOR_SHARE)

    fitted = fitting.fit_record(recorder.record[:last], units, has_beams=True)
    tables = [units.to_cells(after(last).best_table(rng_for(recorder, last, 1)))]
    if not goes_on:
        return tables[0], fitted.as_users()
    tables.append(fitted.best_table(WeakestUser()))
    levels_dbm = [_read(recorder, table, last + at) for at, table in enumerate(tables)]
    return tables[int(np.argmax(levels_dbm))], fitted.as_users()


def _read(recorder: Recorder, table: Table, number: int) -> float:
    """The level of that reading, which is taken unless the log has it."""
    if number == len(recorder):
        recorder.write(table)
        recorder.read()
    return float(recorder.record.mean_dbm[number, 0])
