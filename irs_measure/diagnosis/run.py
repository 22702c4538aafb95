"""Checking boards over the air: read random tables, put the old one back, and examine."""

import secrets
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.beams.farfield import Place, responses
from irs_hw.surfaces.cells import flatten, pool, unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import AnyTables, as_tables
from irs_measure.diagnosis.findings import examine
from irs_measure.diagnosis.probing import probe
from irs_measure.diagnosis.result import Findings
from irs_measure.lag import LagError
from irs_measure.learning.fitting import FIRST_BATCH
from irs_measure.learning.units import Units
from irs_measure.meters.bands import band_of
from irs_measure.meters.meter import MeterFunction
from irs_measure.recorder import Recorder
from irs_measure.tuning.check import prove_meter
from irs_measure.tuning.run import MAX_READINGS, MAX_READINGS_TIMES_CELLS

# Readings for each unknown, which is a unit or a state.
_BY_DEFAULT = 6
_LEAST_WITH_PHASE = 2
_LEAST_WITHOUT_PHASE = 3
_LEAST_UNKNOWNS = 32  # Fewer need about as many readings, for the noise and the drift.


def diagnose(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    start: AnyTables | None = None,
    frequency_hz: float | None = None,
    transmitter: Place | None = None,
    receivers: Sequence[Place] = (),
) -> Findings:
    """Check with a meter that each cell does what its table says, which no read-back can.

    It reads random tables, learns each cell's path, and compares that with what the other cells
    predict. Nothing in the room may move meanwhile. The boards get their old tables back, also
    after an error or Ctrl-C.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        meter: As for `tune`, at one frequency. Several users see each other's fades.
        readings: How many to take in all. For each cell, or each group, that is 6 by default, and
            at least 2 with a phase and 3 without.
        log: A .jsonl file that keeps each reading. If it holds an interrupted run, that goes on.
        seed: For the random tables.
        progress: Called with "readings", the number taken, and the number in all.
        start: The tables to leave on the boards, as `flash` takes them. By default as for `tune`.
        frequency_hz: The carrier.
        transmitter: Where it stands, as for `steer`. With `receivers` and the carrier, that also
            finds an order of cells that is a mirror image.
        receivers: Where each user stands.

    Returns:
        The faults, the cells that could not be judged, the states, and what was assumed.

    Raises:
        BoardError: A board is away, or reports another table.
        RunError: The meter failed, or lags.
        InputError: The readings are too few or too many, the meter reads a band, or the log is not
            one of an unfinished diagnosis of this surface.

    Example:
        >>> import irs_lab as irs
        >>> with irs.emulate("opensourceris", faults={"dead_rows": 1}, seed=1) as board:
        ...     with irs.Surface.open([board]) as surface:
        ...         found = irs.diagnose(surface, irs.Room([board]), readings=512, seed=1)
        >>> len(found.stuck), found.ok
        (16, False)
    """
    if band_of(meter):
        raise InputError(
            "a diagnosis is for one frequency, since states change over a band. Drop `band_hz=`."
        )
    units = Units(surface.plan)
    sights = _sights(surface.plan, frequency_hz, transmitter, receivers)
    budget = _budget(readings, units)
    recorder = Recorder(
        surface,
        "diagnose",
        log=log,
        settings=({} if readings is None else {"readings": budget})
        | ({"frequency_hz": float(frequency_hz)} if frequency_hz else {}),
        defaults={"readings": budget, "seed": secrets.randbits(32) if seed is None else int(seed)},
        start=None if start is None else as_tables(start, surface.plan),
    )
    budget = int(recorder.header.readings or budget)
    with recorder.running(meter, budget, progress, "It is left with that. `start=` names another."):
        probe(recorder, units, 1, budget)
        _check_meter(recorder, units, budget, len(sights))
        probe(recorder, units, FIRST_BATCH, budget)
        _prove_meter(recorder, budget)
        probe(recorder, units, budget, budget)
        recorder.verify_meter()
        recorder.finish(recorder.start)
    return replace(examine(recorder.record, surface.plan, sights), tiles=recorder.tiles)


def _unknowns(units: Units) -> int:
    states = max(one.states.size for one in units.plan.boards)
    return max(units.size, 2 * states, _LEAST_UNKNOWNS)


def _budget(readings: int | None, units: Units) -> int:
    least = _LEAST_WITH_PHASE * _unknowns(units)
    most = min(MAX_READINGS, MAX_READINGS_TIMES_CELLS // units.cells)
    if least > most:
        raise InputError(
            f"this surface needs {least:,} readings, but a run can keep {most:,} of its tables. "
            "Diagnose its boards in turn."
        )
    if readings is None:
        return min(_BY_DEFAULT * _unknowns(units), most)
    if not isinstance(readings, int | np.integer) or not least <= readings <= most:
        raise InputError(
            f"`readings=` must be {least:,} to {most:,} for this surface, not {readings!r}. "
            "Fewer will do for blocks of cells, as with `group='2x2'`."
        )
    return int(readings)


def _check_meter(recorder: Recorder, units: Units, budget: int, places: int) -> None:
    """Refuse after the first reading what would otherwise fail after the last."""
    record, least = recorder.record, _LEAST_WITHOUT_PHASE * _unknowns(units)
    if record.amplitude is None and budget < least:
        raise InputError(
            f"the meter gives no phase, so this surface needs `readings={least}` at least, "
            f"not {budget}."
        )
    if places not in (0, record.users):
        raise InputError(
            f"the meter reads {record.users} users, but {places} receivers are placed. "
            "Place each, or none."
        )


def _prove_meter(recorder: Recorder, budget: int) -> None:
    try:
        prove_meter(recorder, FIRST_BATCH, budget)
    except LagError as error:
        raise LagError(
            f"{error}\nIf the meter is sound, a board latches each table only with a later write."
        ) from None


def _sights(
    plan: Plan, frequency_hz: float | None, transmitter: Place | None, receivers: Sequence[Place]
) -> list[ComplexArray]:
    if transmitter is None and not receivers:
        return []
    if transmitter is None or not receivers or frequency_hz is None:
        raise InputError(
            "places help only together: give `transmitter=`, each receiver's place and "
            "`frequency_hz=`, or no place."
        )
    plan.check_band(frequency_hz)
    lit, *heard = (flatten(responses(plan, frequency_hz, one)) for one in (transmitter, *receivers))
    return [pool(plan, unflatten(plan, lit * one)) for one in heard]
