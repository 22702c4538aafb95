"""What a sweep measured, and what the far field predicts for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.places import Place
from irs_hw.beams.steering import gains_db
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry, angles_deg
from irs_measure.logs.lines import as_columns


class Geometry(NamedTuple):
    """As far as the caller knows it."""

    frequency_hz: float | None = None
    transmitter: Place | None = None
    receivers: tuple[Place, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SweepData:
    """The data of a `Sweep`, which describes them."""

    plan: Plan
    entries: list[Entry]
    power_dbm: FloatArray
    amplitude: ComplexArray
    status: NDArray[np.str_]
    time: NDArray[np.str_]
    emulated: bool
    _geometry: Geometry

    @cached_property
    def mean_dbm(self) -> FloatArray:
        """The mean power of each entry's repeats, taken in milliwatts, (entries, users)."""
        return mean_db(self.power_dbm, axis=1)

    @property
    def best(self) -> Entry:
        """The entry with the highest power; for several users, with the highest mean in dB."""
        return self.entries[self.mean_dbm.mean(axis=1).argmax()]

    @property
    def az_deg(self) -> FloatArray:
        """The azimuth that each entry aims at, (entries,). NaN where that is unknown."""
        return angle_columns(self).get("az_deg", np.full(len(self.entries), np.nan))

    @property
    def el_deg(self) -> FloatArray:
        """The elevation that each entry aims at, (entries,). NaN where that is unknown."""
        return angle_columns(self).get("el_deg", np.full(len(self.entries), np.nan))

    @cached_property
    def predicted_db(self) -> FloatArray | None:
        """Each entry's far-field gain, (entries, users), where 0 dB is all cells in phase.

        An antenna whose place was not given stands where that user's strongest entry has it.
        None if the carrier or a place is unknown.
        """
        known, columns = self._geometry, []
        for user, peak in enumerate(self.entries[at] for at in self.mean_dbm.argmax(axis=0)):
            frequency_hz = known.frequency_hz or peak.frequency_hz
            source = known.transmitter or peak.source
            target = known.receivers[user] if known.receivers else peak.target
            if not (frequency_hz and source and target):
                return None
            columns.append(
                gains_db(
                    self.plan, self.entries, frequency_hz=frequency_hz, source=source, target=target
                )
            )
        return np.column_stack(columns)


def carrier_hz(data: SweepData) -> float | None:
    return data._geometry.frequency_hz or data.entries[0].frequency_hz


def angle_columns(data: SweepData) -> dict[str, FloatArray]:
    """Each angle that some entry knows, with NaN for the others."""
    return as_columns(list(map(angles_deg, data.entries)))


def swept_angles(data: SweepData) -> dict[str, FloatArray]:
    """The angles that differ between entries, if every entry knows them."""
    columns = angle_columns(data)
    if np.isnan(list(columns.values())).any():
        return {}
    return {name: column for name, column in columns.items() if np.ptp(column)}


def assumed_ends(data: SweepData) -> list[str]:
    """The antennas whose place the prediction takes from the readings."""
    known, entries = data._geometry, data.entries
    ends = {
        "transmitter": (known.transmitter, {one.source for one in entries}),
        "receiver": (known.receivers, {one.target for one in entries}),
    }
    return [name for name, (given, places) in ends.items() if not given and len(places) > 1]


def mean_db(levels_db: FloatArray, axis: int) -> FloatArray:
    top = levels_db.max(axis, keepdims=True)  # So that equal levels come back exactly.
    return top.squeeze(axis) + 10 * np.log10(np.mean(10 ** ((levels_db - top) / 10), axis))
