"""A sweep's readings as tidy CSV, and for MATLAB."""

import math
from itertools import chain

import numpy as np

from irs_core.files import StrPath, write_whole
from irs_core.readers.text import printable
from irs_core.saving import csv_field, save_arrays
from irs_hw.tables.codebooks import as_arrays
from irs_measure.logs.load import AXIS_PREFIX
from irs_measure.sweeps.data import SweepData, angle_columns, carrier_hz, point_amplitude, point_dbm


def save_csv(path: StrPath, data: SweepData) -> None:
    """A line for each user and each frequency in each reading."""
    shape = point_dbm(data).shape
    per_entry = angle_columns(data) | data.coords
    numbers = {name: one[:, None, None, None] for name, one in per_entry.items()}
    numbers["repeat"] = np.arange(shape[1], dtype=float)[:, None, None]
    numbers["user"] = np.arange(shape[2], dtype=float)[:, None]
    optional = {"frequency_hz": data.frequencies_hz, "power_dbm": point_dbm(data)}
    optional |= {"raw_dbm": data._raw_dbm, "relative_db": data.relative_db}
    numbers |= {name: one for name, one in optional.items() if one is not None}
    if not np.isnan(amplitude := point_amplitude(data)).all():
        numbers["real"], numbers["imag"] = amplitude.real, amplitude.imag
        numbers["phase_deg"] = np.angle(amplitude, deg=True)
    if data.predicted_trace_db is not None:
        numbers["predicted_db"] = data.predicted_trace_db[:, None].round(3)
    columns = {
        "entry": np.array([csv_field(one.id) for one in data.entries], object)[:, None, None, None],
        **{name: np.vectorize(_number, [object])(one) for name, one in numbers.items()},
        "status": data.status[..., None, None],
        "time": data.time[..., None, None],
    }
    rows = zip(*(np.broadcast_to(one, shape).flat for one in columns.values()), strict=True)
    text = "".join(",".join(row) + "\n" for row in chain([columns], rows))
    # Excel takes a file for UTF-8 only by its mark, which other readers would rather not meet.
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def save_mat(path: StrPath, data: SweepData) -> None:
    """The codebook's own arrays, so that the file can be flashed, and the readings beside them."""
    arrays = as_arrays(data.entries, data.plan) | {
        "entry": np.array([printable(one.id) for one in data.entries], object),
        "power_dbm": data.power_dbm,
        "mean_dbm": data.mean_dbm,
        "status": data.status.astype(object),
        "time": data.time.astype(object),
    }
    if carrier := carrier_hz(data):  # Random tables have none of their own.
        arrays.setdefault("frequency_hz", np.full(len(data.entries), carrier))
    optional = {
        "amplitude": data.amplitude,
        "predicted_db": data.predicted_db,
        "frequencies_hz": data.frequencies_hz,
        "trace_dbm": data.trace_dbm,
        "trace_amplitude": data.trace_amplitude,
        "predicted_trace_db": None if data.trace_dbm is None else data.predicted_trace_db,
        "raw_dbm": data._raw_dbm,
        "relative_db": data.relative_db,
        **{AXIS_PREFIX + name: values for name, values in data.coords.items()},
    }
    arrays |= {key: x for key, x in optional.items() if x is not None and not np.isnan(x).all()}
    save_arrays(path, arrays | ({"emulated": True} if data.emulated else {}), compact=True)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.{12 if abs(value) >= 1e9 else 10}g}"
