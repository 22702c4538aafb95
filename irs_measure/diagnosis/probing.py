"""Which tables a diagnosis reads.

They are random, with two exceptions. The first ones use only two states, since such readings can be
fitted whatever the states truly reflect. And where the direct path is strong, a share of each table
cancels some of it, since a meter's error grows with the level.

Each step depends only on the seed and on earlier readings, so an interrupted run simply goes on.
"""

from itertools import pairwise

import numpy as np

from irs_hw.layout import Table
from irs_measure.learning.model import Design
from irs_measure.learning.retrieval import fit_linear
from irs_measure.learning.units import Units
from irs_measure.meters.meter import lift_nulls
from irs_measure.record import Record
from irs_measure.recorder import Recorder

_BATCH_ENDS = 0.15, 0.3, 0.45, 0.6, 1  # As shares of the run. The last batch uses every state.
# How many times the direct path should still exceed the random field. A power meter needs it as a
# reference for the phase.
_RATIO_WITH_PHASE = 1.2
_RATIO_WITHOUT_PHASE = 2.2
_MAX_ANCHOR_SHARE = 0.6  # With more, too few units change in each reading.


def probe(recorder: Recorder, units: Units, until: int, budget: int) -> None:
    """Go on with a run of `budget` readings, up to the reading `until`."""
    counts = [one.group_grid[0] * one.group_grid[1] for one in units.plan.layouts]
    furthest = [np.abs(one.states - one.states[0]).argmax() for one in units.plan.boards]
    second = np.repeat(furthest, counts)
    ends = [round(share * budget) for share in _BATCH_ENDS]
    for first, end in pairwise([0, *ends]):
        if len(recorder) >= min(end, until):
            continue
        anchor, share = _anchor(recorder.record[:first], units) if first else (0, 0.0)
        for number in range(len(recorder), min(end, until)):
            rng = np.random.default_rng([recorder.header.seed or 0, number])
            drawn = second * rng.integers(2, size=units.size)
            if end == budget:
                drawn = rng.integers(units.state_counts)
            table = np.where(rng.random(units.size) < share, second * anchor, drawn)
            recorder.write(units.to_cells(table.astype(np.uint8)))
            recorder.read()


def _anchor(record: Record, units: Units) -> tuple[Table, float]:
    """Which units lower the level in their second state, and the share of them that is needed."""
    is_second = (units.from_cells(record.tables) > 0).astype(np.uint8)
    design = Design.of(is_second, [np.array([1, -1], complex)], [units.size])
    levels_db = lift_nulls(record.mean_dbm)
    # Clipping keeps one spike or drop-out from deciding.
    sizes = 10 ** (np.clip(levels_db - np.median(levels_db, axis=0), -20, 12) / 20)
    fits = [fit_linear(design, one) for one in sizes.T]
    direct = np.array([one.direct.real for one in fits])
    paths = np.array([one.paths.real for one in fits])
    anchor = paths.sum(axis=0) > 0
    lowered = paths @ np.where(anchor, 1, -1)
    ratio = _RATIO_WITHOUT_PHASE if record.amplitude is None else _RATIO_WITH_PHASE
    spread = np.sqrt(2) * np.std(sizes, axis=0)  # An amplitude shows half the power.
    shares = (direct - ratio * spread) / np.maximum(lowered, 1e-9)
    return anchor.astype(np.uint8), float(np.clip(shares.min(), 0, _MAX_ANCHOR_SHARE))
