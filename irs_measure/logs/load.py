"""Opening a record: a run's log, a sweep's .mat, or a lab's own file of tables and levels."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.arrays import Variables, read_arrays
from irs_core.readers.packed import reading
from irs_core.readers.signatures import holds_arrays
from irs_core.readers.text import listed
from irs_core.readers.versions import check_version
from irs_hw.tables import codebooks
from irs_measure.logs.reading import read_log
from irs_measure.record import Record

AXIS_PREFIX = "axis_"
"""In an array file, the positions of the axis NAME are called axis_NAME."""

_VALUES = "power_dbm", "amplitude"
_ANGLES = "az_deg", "el_deg", "from_az_deg", "from_el_deg"
_TEXTS = "entry", "status", "time"


def load_record(path: StrPath) -> Record:
    """Open the readings of a run, whether it is finished or not.

    Args:
        path: The log of any run of any release, or a sweep's .mat. Or your own NumPy, MATLAB,
            Octave or HDF5 file with `tables`, (T, rows, columns), and either `power_dbm` or
            `amplitude`, (T,) or (T, users). For a band they are (T, users, frequencies), beside
            `frequencies_hz`. An array `axis_NAME`, (T,), holds the positions of an axis.

    Returns:
        Every reading, with its table.

    Raises:
        InputError: The file cannot be read, is damaged, or lacks tables or readings.

    Example:
        ::

            record = irs.load_record("tune.jsonl")
            print(record.power_dbm[:, 0, 0].max(), "dBm in", len(record), "readings")
    """
    if holds_arrays(path := Path(path)):
        return _from_arrays(path)
    with reading(path):
        log = read_log(path)
    if log.outcome.get("in_doubt"):
        logging.getLogger(__name__).warning(
            "the readings in %s may belong to other tables or positions, since the meter or a "
            "mover was out of step.",
            path,
        )
    return log.as_record()


def _from_arrays(path: Path) -> Record:
    # Never having enough makes it check the cell arrays too, in which a sweep keeps its texts.
    arrays = read_arrays(path, needed=["tables", *_VALUES], enough=lambda _: False)
    if "tables" not in arrays or not arrays.keys() & set(_VALUES):
        raise InputError(
            f"{path} is no record: it needs `tables`, and `power_dbm` or `amplitude`. "
            f"It holds {listed(list(arrays))}."
        )
    if codebooks.are_ours(arrays):
        check_version(path, arrays["format_version"].squeeze().tolist(), codebooks.FORMAT_VERSION)
        with _naming(path):
            return _from_sweep(path, arrays)
    with _naming(path):
        record = Record.of(
            _readings_first(arrays), arrays.get("power_dbm"), amplitude=arrays.get("amplitude")
        )
        coords = {name: one.reshape(len(record)) for name, one in _axes(arrays).items()}
        frequencies_hz = _frequencies_hz(arrays, record.power_dbm.shape[2])
    return replace(record, frequencies_hz=frequencies_hz, coords=coords)


def _readings_first(arrays: Variables) -> np.ndarray:
    """MATLAB's users stack tables along the last axis. The number of readings tells which it is."""
    tables, values = arrays["tables"], arrays["amplitude" if "amplitude" in arrays else "power_dbm"]
    shape = np.shape(values) or (1,)
    count = shape[1] if len(shape) == 2 and shape[0] == 1 else shape[0]
    if tables.ndim == 2 and arrays.matlab and len(tables) == count:
        raise InputError(
            "`tables` is flat, and the order of its cells is not known. Save it as (T, rows, "
            "columns)."
        )
    if tables.ndim == 3 and tables.shape[-1] == count:
        if tables.shape[0] != count:
            return np.moveaxis(tables, -1, 0)
        logging.getLogger(__name__).warning(
            "`tables` has the shape %s, so its first axis counts as the readings.", tables.shape
        )
    return tables


def _from_sweep(path: Path, arrays: Variables) -> Record:
    """Its readings are (entries, repeats, users), and a smaller board's table is padded."""
    shapes = list(
        zip(*(arrays[f"board_{x}"].ravel().tolist() for x in ("rows", "columns")), strict=True)
    )
    shapes = [(int(rows), int(columns)) for rows, columns in shapes]
    entries, repeats = arrays["power_dbm"].shape[:2]
    padded = arrays["tables"].reshape(entries, len(shapes), *np.max(shapes, axis=0))
    cells = [padded[:, at, :r, :c].reshape(entries, -1) for at, (r, c) in enumerate(shapes)]

    def per_reading(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values.reshape(entries, -1), (entries, repeats)).ravel()

    is_band = "trace_dbm" in arrays
    points = arrays["frequencies_hz"].size if is_band else 1
    record = Record.of(
        np.hstack(cells).repeat(repeats, axis=0),
        arrays["trace_dbm" if is_band else "power_dbm"].reshape(entries * repeats, -1, points),
    )
    amplitude = arrays.get("trace_amplitude" if is_band else "amplitude")
    labels: dict[str, Any] = {name: per_reading(one) for name, one in _texts(path).items()}
    return replace(
        record,
        amplitude=None if amplitude is None else amplitude.reshape(record.power_dbm.shape) + 0j,
        frequencies_hz=_frequencies_hz(arrays, points),
        coords={name: per_reading(values) for name, values in _axes(arrays).items()},
        angles_deg={name: per_reading(arrays[name]) for name in _ANGLES if name in arrays},
        shapes=shapes,
        experiment="sweep",
        emulated="emulated" in arrays,
        **labels,
    )


def _axes(arrays: Variables) -> dict[str, np.ndarray]:
    names = [name for name in arrays if name.startswith(AXIS_PREFIX)]
    return {name.removeprefix(AXIS_PREFIX): arrays[name].astype(float) for name in names}


def _texts(path: Path) -> dict[str, Any]:
    """Only SciPy's reader keeps text. A file that was saved anew in another format loses it."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        if not file.read(10).startswith(b"MATLAB 5.0"):
            return {}
    found = loadmat(path, variable_names=_TEXTS)
    as_text = np.vectorize(lambda cell: "".join(map(str, np.ravel(cell))), [object])
    return {name: as_text(found[name]).astype(str) for name in _TEXTS if name in found}


def _frequencies_hz(arrays: Variables, count: int) -> np.ndarray | None:
    """Those of a band's points, or one carrier for all readings, if the file has them."""
    if "frequencies_hz" in arrays:
        return arrays["frequencies_hz"].astype(float).reshape(count)
    carriers = np.unique(arrays.get("frequency_hz", np.array([])).real.astype(float))
    return carriers if carriers.size == count == 1 and carriers[0] > 0 else None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged: its arrays do not fit together ({error}).") from None
