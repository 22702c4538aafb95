"""Which stored beams to read in order to find the best, when only their angles are known.

First come beams that are spread over all directions, and then the unread ones whose amplitude has
the highest upper confidence bound. Each step depends only on the seed and on earlier readings, so a
run that was interrupted goes on as it would have.
"""

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.beams.choosing import stored_beams, stored_codebook
from irs_hw.beams.places import cosines
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.plan import Plan
from irs_measure.goals import Goal
from irs_measure.learning.fitting import LearntUser
from irs_measure.learning.gaussian_process import posterior, spread_out
from irs_measure.meters.meter import lift_nulls, warn_if_constant
from irs_measure.recorder import Recorder
from irs_measure.tuning.check import prove_meter

MAX_READINGS = 512  # Each step costs the cube of their number.
_USUAL_READINGS = 96
_READINGS_PER_BEAM, _READINGS_TO_PROVE = 2, 16  # Where there are only a few beams.
# In simulated rooms, a large loss came from a beam that fell between those first read, and climbing
# one took only about 20 readings. So most are spread out, and the bound narrows as they run out.
_SPREAD_SHARE = 0.75
_BOUND_DEVIATIONS = 4.0


def usual_readings(plan: Plan) -> int:
    return min(
        _USUAL_READINGS, _READINGS_PER_BEAM * len(stored_codebook(plan)) + _READINGS_TO_PROVE
    )


def find_beam(recorder: Recorder, readings: int, goal: Goal) -> tuple[Table, list[LearntUser]]:
    """The best beam after so many readings, and for each user that no channel was learnt."""
    entries = stored_codebook(recorder.plan)
    tables = [flatten(entry.tables) for entry in entries]
    beams = stored_beams(recorder.plan)[0]
    points = np.column_stack(cosines(beams.az_deg[beams.aimed], beams.el_deg[beams.aimed]))
    # The meter's test logs no entry. Of beams with one table, the first then stands for all.
    numbers = {table.tobytes(): at for at, table in reversed(list(enumerate(tables)))}
    named = {entry.id: at for at, entry in enumerate(entries)}

    def read(at: int) -> None:
        recorder.write(tables[at])
        goal.served(len(recorder.read(entry=entries[at]).power_dbm))  # It refuses a misfit.

    def belief() -> tuple[list[int], FloatArray, FloatArray]:
        record = recorder.record[:readings]
        pairs = zip(record.entry, record.tables, strict=True)
        known = [named.get(name, numbers[table.tobytes()]) for name, table in pairs]
        amplitudes = 10 ** (goal.value_dbm(lift_nulls(record.power_dbm)) / 20)
        return known, *posterior(points, np.array(known), amplitudes)

    rng = np.random.default_rng([recorder.header.seed or 0, int.from_bytes(b"beams")])
    spread = spread_out(points, int(_SPREAD_SHARE * readings), int(rng.integers(len(points))))
    for at in spread[len(recorder) :]:
        read(at)
    if len(spread) > 2:
        warn_if_constant(recorder.record.mean_dbm)
    # Most beams miss the user and read alike. Only now is there the contrast that shows a lag.
    prove_meter(recorder, len(spread), readings)
    while len(recorder) < readings:
        known, mean, deviation = belief()
        share_left = (readings - len(recorder)) / (readings - len(spread))
        bounds = mean + _BOUND_DEVIATIONS * share_left * deviation
        if len(set(known)) < len(points):  # Quantized beams differ more than their angles tell.
            bounds[known] = -np.inf
        read(int(bounds.argmax()))
    known, mean, _ = belief()
    unlearnt = LearntUser(
        method="beams", uses_phase=False, direct=np.nan, paths=np.empty(0, complex)
    )
    return tables[known[mean[known].argmax()]], [unlearnt] * recorder.record.users
