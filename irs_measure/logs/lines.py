"""The lines of a run's log: a header, one line for each reading, and a last one for the outcome.

The logs of earlier releases have the same lines with fewer keys, or with the few older keys that
are marked here. So one reader serves all, and an old log goes on with today's lines.
"""

import cmath
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.board import PROOFS, Proof
from irs_hw.layout import Table
from irs_measure.logs.boards import BoardGeometry
from irs_measure.meters.bands import Band, traces_as_arrays
from irs_measure.meters.meter import MAX_DBM, mean_db
from irs_measure.record import Record

FORMAT, FORMAT_VERSION = "irs-record", 1
OLDER_FORMATS = {"irs-sweep": 1, "irs-tune": 2}
"""Their newest versions. Each is named after its experiment."""

StartFrom = Literal["read", "written", "zeros", "given"]
"""A board told its old table; or that is the last one written, all zeros, or the caller's."""

_Count = Annotated[int, Meta(ge=1)]
_Dbm = Annotated[float, Meta(ge=-MAX_DBM, le=MAX_DBM)]
_Degrees = Annotated[float, Meta(ge=-180, le=180)] | None


class LogHeader(Struct, kw_only=True, omit_defaults=True):
    """What a run is. A port's name and a meter's address may change on resuming; the rest not."""

    experiment: str
    boards: list[str]
    geometry: list[BoardGeometry] = []
    start: str
    start_from: list[StartFrom] = []  # Release 1.0 read every board, and does not say so.
    meters: list[str] = []
    emulated: bool = False
    frequency_hz: float | None = None
    seed: Annotated[int, Meta(ge=0)] | None = None
    readings: _Count | Literal["auto"] | None = None
    entries: _Count | None = None
    repeats: _Count | None = None
    tables_sha256: str | None = None
    band_hz: tuple[float, float] | None = None
    frequencies_hz: list[float] = []  # If an instrument told them.
    axes: list[tuple[str, list[float]]] = []

    @property
    def band(self) -> Band | None:
        return self.band_hz and Band(*self.band_hz, tuple(self.frequencies_hz))


class Reading(NamedTuple):
    """One row of a Record, for K users and F frequencies."""

    table: Table
    power_dbm: FloatArray  # (K, F)
    amplitude: ComplexArray | None
    time: str
    status: str
    entry: str
    stage: str
    angles_deg: dict[str, float]
    coords: dict[str, float]
    missing: int = 0

    @property
    def mean_dbm(self) -> FloatArray:
        """Over the band, (K,)."""
        return mean_db(self.power_dbm, axis=1)


class _TraceLine(Struct):
    """One user's points: powers, or else complex amplitudes."""

    power_dbm: list[_Dbm] = []
    real: list[float] = []
    imag: list[float] = []

    def values(self) -> FloatArray | ComplexArray:
        if self.power_dbm:
            return np.array(self.power_dbm)
        if not self.real or len(self.real) != len(self.imag):
            raise ValueError("a trace lacks points")
        return np.column_stack([self.real, self.imag]).view(complex)[:, 0]


class ReadingLine(Struct, kw_only=True):
    """A reading as it stands in a log. With `traces`, `power_dbm` is only their mean."""

    time: Annotated[str, Meta(pattern=r"^\d[\d:.TZ +-]{1,40}\Z")]
    table: str = ""  # A reference has no board.
    power_dbm: _Dbm | Annotated[list[_Dbm], Meta(min_length=1)]  # Bare in old tunings.
    amplitude: list[tuple[float, float] | None] | None = None
    status: Proof = "confirmed"  # Release 1.0 measured nothing less, and does not say so.
    entry: str = ""
    stage: str = ""
    angles_deg: dict[str, float] = {}
    coords: dict[str, float] = {}
    missing: Annotated[int, Meta(ge=0, le=1000)] = 0
    traces: list[_TraceLine] = []
    # Older keys, for `amplitude`, `stage` and `status`.
    phase_deg: _Degrees | list[_Degrees] = None
    check: bool = False
    tiles: list[Proof] = []


def to_line(reading: Reading) -> dict[str, Any]:
    """The keys that have something to say."""
    line = reading._asdict()
    line["table"], line["power_dbm"] = to_hex(reading.table), reading.mean_dbm.tolist()
    if reading.power_dbm.shape[1] > 1:
        line["amplitude"] = None
        line["traces"] = [_trace_line(reading, user) for user in range(len(reading.power_dbm))]
    elif reading.amplitude is not None:
        values = reading.amplitude[:, 0].tolist()
        line["amplitude"] = [None if cmath.isnan(one) else (one.real, one.imag) for one in values]
    order = "time", "stage", "entry", "angles_deg", "coords", "power_dbm", "amplitude", "status"
    return {key: line[key] for key in (*order, "missing", "table", "traces") if line.get(key)}


def _trace_line(reading: Reading, user: int) -> dict[str, list[float]]:
    if reading.amplitude is None or cmath.isnan((trace := reading.amplitude[user])[0]):
        return {"power_dbm": reading.power_dbm[user].tolist()}
    return {"real": trace.real.tolist(), "imag": trace.imag.tolist()}


def from_line(line: ReadingLine) -> Reading:
    """Raises ValueError if the line contradicts itself."""
    power_dbm, amplitude = np.reshape(line.power_dbm, (-1, 1)).astype(float), None
    if line.traces:
        traces = [one.values() for one in line.traces]
        if len(set(map(len, traces))) > 1:
            raise ValueError("its traces differ in length")
        power_dbm, amplitude = traces_as_arrays(traces)
    elif line.amplitude is not None:
        pairs = [pair or (np.nan, np.nan) for pair in line.amplitude]
        amplitude = np.array(pairs, float).reshape(-1, 2).view(complex)
    elif line.phase_deg is not None:
        phases = np.radians(np.array(line.phase_deg, float).reshape(-1, 1))
        amplitude = np.exp(1j * phases) * np.resize(10 ** (power_dbm / 20), phases.shape)
    if amplitude is not None and amplitude.shape != power_dbm.shape:
        raise ValueError("it does not have one value for each user")
    return Reading(
        from_hex(line.table),
        power_dbm,
        None if amplitude is None or np.isnan(amplitude).all() else amplitude,
        line.time,
        weakest(line.tiles or [line.status]) if line.table else "",
        line.entry,
        "check" if line.check else line.stage,
        line.angles_deg,
        line.coords,
        line.missing,
    )


def to_record(header: LogHeader, readings: Sequence[Reading], **facts: Any) -> Record:
    """`facts` are further attributes of the Record."""
    none = 0, len(header.frequencies_hz) or 1
    shape = (len(readings), *(readings[0].power_dbm.shape if readings else none))
    amplitude = None
    if any(one.amplitude is not None for one in readings):
        unknown = np.full(shape[1:], complex(np.nan, np.nan))
        amplitude = np.array([unknown if x.amplitude is None else x.amplitude for x in readings])
    labels: dict[str, Any] = {
        name: np.array([getattr(one, name) for one in readings], str)
        for name in ("time", "status", "entry", "stage")
    }
    frequencies_hz = np.array([header.frequency_hz]) if header.frequency_hz else None
    return Record(
        np.array([one.table for one in readings], np.uint8).reshape(
            shape[0], len(header.start) // 2
        ),
        np.reshape([one.power_dbm for one in readings], shape),
        amplitude=amplitude,
        frequencies_hz=header.band.frequencies_hz(shape[2]) if header.band else frequencies_hz,
        missing=np.array([one.missing for one in readings], int),
        coords=as_columns([one.coords for one in readings]),
        angles_deg=as_columns([one.angles_deg for one in readings]),
        experiment=header.experiment,
        emulated=header.emulated,
        **labels | facts,
    )


def as_columns(rows: Sequence[dict[str, float]]) -> dict[str, FloatArray]:
    """An array for each name that some row has, with NaN for the other rows."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def weakest(statuses: Iterable[str]) -> str:
    """The least that was proved."""
    return max(statuses, key=list[str](PROOFS).index, default="")


def to_hex(cells: Table) -> str:
    """Two digits for each cell."""
    return cells.tobytes().hex()


def from_hex(digits: str) -> Table:
    return np.frombuffer(bytes.fromhex(digits), np.uint8)
