"""A sweep's readings as tidy CSV, and for MATLAB."""

import math

import numpy as np

from irs_core.files import StrPath, write_whole
from irs_core.readers.text import printable
from irs_core.saving import csv_field, save_arrays
from irs_hw.tables.codebooks import as_arrays
from irs_measure.sweeps.readings import Readings, angle_columns


def save_csv(path: StrPath, readings: Readings) -> None:
    """A line for each user in each reading."""
    numbers = {name: one[:, None, None] for name, one in angle_columns(readings).items()}
    shape = readings.power_dbm.shape
    numbers["repeat"] = np.arange(shape[1], dtype=float)[:, None]
    numbers["user"] = np.arange(shape[2], dtype=float)
    numbers["power_dbm"] = readings.power_dbm
    if not np.isnan(amplitude := readings.amplitude).all():
        numbers["real"], numbers["imag"] = amplitude.real, amplitude.imag
        numbers["phase_deg"] = np.angle(amplitude, deg=True)
    if readings.predicted_db is not None:
        numbers["predicted_db"] = readings.predicted_db[:, None].round(3)
    columns = {
        "entry": np.array([csv_field(one.id) for one in readings.entries], object)[:, None, None],
        **{name: np.vectorize(_number, [object])(one) for name, one in numbers.items()},
        "status": readings.status[..., None],
        "time": readings.time[..., None],
    }
    rows = zip(*(np.broadcast_to(one, shape).flat for one in columns.values()), strict=True)
    text = "".join(",".join(row) + "\n" for row in [columns, *rows])
    # Excel takes a file for UTF-8 only by its mark, which other readers would rather not meet.
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def save_mat(path: StrPath, readings: Readings) -> None:
    """The codebook's own arrays, so that the file can be flashed, and the readings beside them."""
    arrays = as_arrays(readings.entries, readings.plan) | {
        "entry": np.array([printable(one.id) for one in readings.entries], object),
        "power_dbm": readings.power_dbm,
        "mean_dbm": readings.mean_dbm,
        "status": readings.status.astype(object),
        "time": readings.time.astype(object),
    }
    if not np.isnan(readings.amplitude).all():
        arrays["amplitude"] = readings.amplitude
    if readings.predicted_db is not None:
        arrays["predicted_db"] = readings.predicted_db
    save_arrays(path, arrays | ({"emulated": True} if readings.emulated else {}), compact=True)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.10g}"
