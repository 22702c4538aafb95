"""What a sweep measured, and what the far field predicts for it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.places import Direction
from irs_hw.layout import has_cells
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry, angles_deg
from irs_measure.logs.lines import as_columns
from irs_measure.meters.meter import mean_db
from irs_measure.sweeps.prediction import Geometry, gains_db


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
    coords: dict[str, FloatArray] = field(default_factory=dict)
    frequencies_hz: FloatArray | None = None
    trace_dbm: FloatArray | None = None
    trace_amplitude: ComplexArray | None = None
    relative_db: FloatArray | None = None
    _raw_dbm: FloatArray | None = None  # Before a background was subtracted, as `point_dbm`.
    _confirmed: int | None = None

    @cached_property
    def mean_dbm(self) -> FloatArray:
        """The mean power of each entry's repeats, taken in milliwatts, (entries, users)."""
        return mean_db(self.power_dbm, axis=1)

    @property
    def best(self) -> Entry:
        """The entry with the highest power; for several users, with the highest mean in dB.

        One that fell far short of its level when it was read again counts with the fresh level.
        """
        return self.entries[best_row(self)]

    @property
    def best_confirmed(self) -> bool:
        """Whether fresh readings showed that the meter does not lag, and that `best` holds."""
        return self._confirmed is not None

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

        An antenna whose place was not given stands where that user's strongest entry has it; with
        a turntable, a receiver stands at azimuth 0. For a band, it is the mean gain. None if the
        carrier, a place or a stored beam's table is unknown, or if another axis moves, since it may
        move an antenna.
        """
        gains = self.predicted_trace_db
        return None if gains is None else mean_db(gains, axis=2)

    @cached_property
    def predicted_trace_db(self) -> FloatArray | None:
        """As `predicted_db`, at each frequency, (entries, users, frequencies)."""
        known, columns = self._geometry, []
        if not all(map(has_cells, self.plan.layouts)):
            return None
        if any(np.ptp(values) for name, values in self.coords.items() if name != known.turntable):
            return None
        turns_deg = self.coords.get(known.turntable or "", np.zeros(len(self.entries)))
        for user, peak in enumerate(self.entries[at] for at in self.mean_dbm.argmax(axis=0)):
            frequencies_hz = self.frequencies_hz
            if frequencies_hz is None:
                frequencies_hz = np.array([known.frequency_hz or peak.frequency_hz or 0])
            source = known.transmitter or peak.source
            assumed = Direction(0) if known.turntable else peak.target
            target = known.receivers[user] if known.receivers else assumed
            if not (frequencies_hz.all() and source and target):
                return None
            ends = known._replace(transmitter=source, receivers=(target,))
            columns.append(gains_db(self.plan, self.entries, turns_deg, frequencies_hz, ends))
        return np.stack(columns, axis=1)

    @cached_property
    def _swept_angles(self) -> dict[str, FloatArray]:
        columns = angle_columns(self)
        if np.isnan(list(columns.values())).any():
            return {}
        return {name: column for name, column in columns.items() if np.ptp(column)}


def best_row(data: SweepData) -> int:
    highest = int(data.mean_dbm.mean(axis=1).argmax())
    return highest if data._confirmed is None else data._confirmed


def point_dbm(data: SweepData) -> FloatArray:
    """Every level, with or without a band. -> (entries, repeats, users, frequencies)."""
    return data.power_dbm[..., None] if data.trace_dbm is None else data.trace_dbm


def point_amplitude(data: SweepData) -> ComplexArray:
    return data.amplitude[..., None] if data.trace_amplitude is None else data.trace_amplitude


def shown_db(data: SweepData) -> FloatArray:
    """As `point_dbm`, but against the reference if there is one."""
    return point_dbm(data) if data.relative_db is None else data.relative_db


def shown_means_db(data: SweepData) -> FloatArray:
    """Over the repeats and the band. -> (entries, users)."""
    return mean_db(mean_db(shown_db(data), axis=3), axis=1)


def shown_unit(data: SweepData) -> str:
    return "dBm" if data.relative_db is None else "dB"


def carrier_hz(data: SweepData) -> float | None:
    return data._geometry.frequency_hz or data.entries[0].frequency_hz


def turntable(data: SweepData) -> str | None:
    return data._geometry.turntable


def angle_columns(data: SweepData) -> dict[str, FloatArray]:
    """Each angle that some entry knows, with NaN for the others."""
    return as_columns(list(map(angles_deg, data.entries)))


def swept_angles(data: SweepData) -> dict[str, FloatArray]:
    """The angles that differ between entries, if every entry knows them."""
    return data._swept_angles


def assumed_ends(data: SweepData) -> list[str]:
    """The antennas whose place the prediction takes from the readings."""
    known, entries = data._geometry, data.entries
    ends = {
        "transmitter": (known.transmitter, {one.source for one in entries}),
        "receiver": (known.receivers or known.turntable, {one.target for one in entries}),
    }
    return [name for name, (given, places) in ends.items() if not given and len(places) > 1]


def main_axis(data: SweepData) -> str | None:
    """The one that curves run along: the turntable, or else the last that moves."""
    moving = [name for name, values in data.coords.items() if np.ptp(values)]
    return turntable(data) if turntable(data) in moving else moving[-1] if moving else None


def rows_along(data: SweepData, axis: str) -> list[NDArray[np.intp]]:
    """The rows of each curve over that axis: of one entry, at one position of the other axes."""
    others = [values for name, values in data.coords.items() if name != axis]
    curves: dict[tuple[object, ...], list[int]] = {}
    for row, entry in enumerate(data.entries):
        curves.setdefault((id(entry), *(one[row] for one in others)), []).append(row)
    return [np.array(sorted(rows, key=data.coords[axis].__getitem__)) for rows in curves.values()]
