"""A sweep's readings as tidy CSV, and for MATLAB."""

import math

import numpy as np

from irs_core.files import StrPath, write_whole
from irs_core.readers.text import printable
from irs_core.saving import csv_field, save_arrays
from irs_hw.tables.codebooks import as_arrays
from irs_measure.sweeps.data import SweepData, angle_columns


def save_csv(path: StrPath, data: SweepData) -> None:
    """A line for each user in each reading."""
    numbers = {name: one[:, None, None] for name, one in angle_columns(data).items()}
    shape = data.power_dbm.shape
    numbers["repeat"] = np.arange(shape[1], dtype=float)[:, None]
    numbers["user"] = np.arange(shape[2], dtype=float)
    numbers["power_dbm"] = data.power_dbm
    if not np.isnan(amplitude := data.amplitude).all():
        numbers["real"], numbers["imag"] = amplitude.real, amplitude.imag
        numbers["phase_deg"] = np.angle(amplitude, deg=True)
    if data.predicted_db is not None:
        numbers["predicted_db"] = data.predicted_db[:, None].round(3)
    columns = {
        "entry": np.array([csv_field(one.id) for one in data.entries], object)[:, None, None],
        **{name: np.vectorize(_number, [object])(one) for name, one in numbers.items()},
        "status": data.status[..., None],
        "time": data.time[..., None],
    }
    rows = zip(*(np.broadcast_to(one, shape).flat for one in columns.values()), strict=True)
    text = "".join(",".join(row) + "\n" for row in [columns, *rows])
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
    if not np.isnan(data.amplitude).all():
        arrays["amplitude"] = data.amplitude
    if data.predicted_db is not None:
        arrays["predicted_db"] = data.predicted_db
    save_arrays(path, arrays | ({"emulated": True} if data.emulated else {}), compact=True)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.10g}"
