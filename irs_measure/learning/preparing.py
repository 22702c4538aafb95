"""From any record to the readings that one channel can explain."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from irs_core.array_types import IntArray
from irs_core.errors import InputError
from irs_core.readers.text import listed
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan, turned
from irs_measure.learning.fitting import FIRST_BATCH
from irs_measure.learning.units import Units
from irs_measure.meters.meter import warn_if_constant
from irs_measure.record import Record

_MANY_REPEATS = 1.25  # Readings for each table. A tuning has fewer, and is fitted as it was.


def readings_to_fit(record: Record, units: Units, at: Mapping[str, float]) -> tuple[Record, int]:
    """Those of one position, with repeats merged; and how many they were before that."""
    record = _at_one_position(record, at)
    record = record[record.stage != "check"]  # It reads two tables over and over.
    _check_fit(record, units)
    if len(record) < FIRST_BATCH:
        raise InputError(f"learning needs {FIRST_BATCH} readings or more, not {len(record)}.")
    if (tables := table_numbers(record).max() + 1) < FIRST_BATCH:
        raise InputError(
            f"learning needs {FIRST_BATCH} different tables or more, but the record's "
            f"{len(record)} readings are of {tables}."
        )
    warn_if_constant(record.mean_dbm)
    return _merge_repeats(record), len(record)


def table_numbers(record: Record) -> IntArray:
    """The same number for the same table, counting in the order in which they first come. (T,)."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(one.tobytes(), len(numbers)) for one in record.tables], int)


def _merge_repeats(record: Record) -> Record:
    """Each table once, with its median level and its mean phase, if repeats are common."""
    numbers = table_numbers(record)
    if len(record) < _MANY_REPEATS * (numbers.max() + 1):
        return record
    groups = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    power_dbm = np.array([np.median(record.power_dbm[group], axis=0) for group in groups])
    amplitude = None
    if record.amplitude is not None:
        phasors = np.exp(1j * np.angle(record.amplitude))
        phases = np.angle([phasors[group].sum(axis=0) for group in groups])
        amplitude = 10 ** (power_dbm / 20) * np.exp(1j * phases)
    firsts = record[np.array([group[0] for group in groups])]
    return replace(firsts, power_dbm=power_dbm, amplitude=amplitude)


def _at_one_position(record: Record, at: Mapping[str, float]) -> Record:
    if unknown := [name for name in at if name not in record.coords]:
        own = f"Its axes are {listed(list(record.coords))}." if record.coords else "It has none."
        raise InputError(f"`at=` names {listed(unknown)}, which is no axis of the record. {own}")
    for name in record.coords:
        positions = np.unique(record.coords[name])
        shown = listed([f"{one:g}" for one in positions])
        if name not in at and len(positions) > 1:
            raise InputError(
                f"the record has {len(positions)} positions of {name}, each with a channel of its "
                f"own. Choose one with `at=`, as {name}={positions[0]:g}. They are {shown}."
            )
        if name in at:
            # The message above gives six digits.
            nearest = positions[np.abs(positions - at[name]).argmin()]
            if not np.isclose(nearest, at[name], rtol=1e-5):
                raise InputError(
                    f"the record has no readings at {name}={at[name]:g}, only {shown}."
                )
            record = record[record.coords[name] == nearest]
    return record


def _check_fit(record: Record, units: Units) -> None:
    shapes = [layout.shape for layout in units.plan.layouts]
    if record.tables.shape[1] != units.cells or record.shapes not in (None, shapes):
        own = " and ".join("{} x {}".format(*one) for one in record.shapes or [])
        raise InputError(
            f"the record's tables have {own or record.tables.shape[1]} cells, but the boards have "
            f"{' and '.join('{} x {}'.format(*one) for one in shapes)}."
        )
    counts = units.to_cells(units.state_counts)
    if (wrong := np.argwhere(record.tables >= counts)).size:
        reading, cell = wrong[0]
        raise InputError(
            f"table {reading} gives a cell the state {record.tables[reading, cell]}, but its "
            f"board has the states 0 to {counts[cell] - 1}."
        )
    if (record.tables != units.to_cells(units.from_cells(record.tables))).any():
        raise InputError("the record's tables break the boards' groups. Leave the groups out.")


def states_read(record: Record, plan: Plan) -> Table | None:
    """If power readings have only two of more states: for each state, which of those stands in.

    They then leave a mirror image open, in which the other states would do something else.
    """
    read, count = np.unique(record.tables), max(one.states.size for one in plan.boards)
    if read.size != 2 or count == 2 or record.amplitude is not None:
        return None
    logging.getLogger(__name__).warning(
        "the record has only the states %d and %d, and its powers cannot tell what the others "
        "would do. So the best table and all predictions keep to those two.",
        *read,
    )
    return np.where(np.arange(count) == read[1], read[1], read[0]).astype(np.uint8)


def with_stand_ins(plan: Plan, stand_ins: Table) -> Plan:
    """The same boards, on which each state reflects as its stand-in does."""
    mounts = [
        replace(mount, states=board.states.take(stand_ins[: board.states.size], mode="clip"))
        for mount, board in zip(plan.mounts, plan.boards, strict=True)
    ]
    return Plan(
        mounts, [turned(x, one.rotation_deg) for x, one in zip(plan.layouts, mounts, strict=True)]
    )
