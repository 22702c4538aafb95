"""What the far field predicts for a sweep's tables, over frequency and the turntable's angle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, decibels
from irs_hw.beams.places import Place, turned
from irs_hw.calibration.dispersion import states_over
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry


class Geometry(NamedTuple):
    """As far as the caller knows it. Places are those while the turntable is at 0."""

    frequency_hz: float | None = None
    transmitter: Place | None = None
    receivers: tuple[Place, ...] = ()
    turntable: str | None = None
    fixed_transmitter: bool = False


def gains_db(
    plan: Plan,
    entries: Sequence[Entry],
    turns_deg: FloatArray,
    frequencies_hz: FloatArray,
    geometry: Geometry,
) -> FloatArray:
    """From the transmitter to the one receiver, as `FarField` has it. -> (entries, frequencies)."""
    assert geometry.transmitter is not None
    wavenumbers = 2 * np.pi * frequencies_hz[:, None, None] / SPEED_OF_LIGHT_M_S
    states = states_over(plan, frequencies_hz)
    fields = np.zeros((len(entries), frequencies_hz.size), complex)
    for turn_deg in np.unique(turns_deg):
        source = turned(geometry.transmitter, turn_deg * geometry.fixed_transmitter)
        target = turned(geometry.receivers[0], turn_deg)
        if not (source and target):
            continue  # The boards reflect on their front only.
        rows = np.flatnonzero(turns_deg == turn_deg).tolist()
        for board, own in zip(plan.boards, states, strict=True):
            coming, going = (
                one.response(board.x_m, board.y_m, wavenumbers) for one in (source, target)
            )
            paths: ComplexArray = coming * going
            for row in rows:
                fields[row] += np.einsum(
                    "frc,frc->f", paths, own[:, entries[row].tables[board.board]]
                )
    return decibels(np.abs(fields) / sum(board.cell_count for board in plan.boards))
