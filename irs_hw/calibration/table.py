"""States from a text table: a row per state, a row per frequency, or a row per pair of both."""

import logging
import re
from pathlib import Path

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_core.readers.rows import Row, parse_rows
from irs_core.readers.text import listed, read_text
from irs_hw.calibration.columns import Column, counting_order, describe, in_state_order, role_of
from irs_hw.calibration.curve import Curve


def read_table(path: Path) -> list[Curve]:
    """One curve per state, in the order of the states."""
    columns, rows = _columns_and_data(parse_rows(read_text(path), str(path)), path)

    def values(role: str) -> list[FloatArray]:
        return [
            np.array([one.convert(row.number(one.index), row.place(one.index)) for row in rows])
            for one in in_state_order([column for column in columns if column.role == role])
        ]

    phases, magnitudes, frequencies = values("phase"), values("magnitude"), values("frequency")
    if len(magnitudes) not in (0, len(phases)):
        raise InputError(
            f"{path} has {len(phases)} phase and {len(magnitudes)} magnitude columns. "
            "Give a magnitude for each phase, or none."
        )
    if any(not np.array_equal(other, frequencies[0]) for other in frequencies):
        raise InputError(f"{path} has frequency columns that differ. Give one file per state.")
    reflections = np.array(magnitudes or 1) * np.exp(1j * np.array(phases))
    if len(phases) > 1:
        if not frequencies:
            raise InputError(
                f"{path} has several phase columns but no frequency_hz. Give one row per state."
            )
        return [Curve(str(path), reflection, frequencies[0]) for reflection in reflections]

    if labels := values("state"):
        label = labels[0]
        if not counting_order(np.unique(label).tolist()):
            raise InputError(f"{path}: the states must be numbered from 0 or 1, without a gap.")
        if not frequencies and np.unique(label).size < label.size:
            raise InputError(f"{path} lists a state twice, and has no column frequency_hz.")
    elif frequencies and np.ptp(frequencies[0]) > 0:
        label = np.zeros(len(rows))  # The file is one state's sweep.
    else:
        label = np.arange(len(rows), dtype=float)
    order = np.argsort(label, kind="stable")
    return [
        Curve(str(path), reflections[0, chosen], frequencies[0][chosen] if frequencies else None)
        for chosen in np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    ]


def _columns_and_data(rows: list[Row], path: Path) -> tuple[list[Column], list[Row]]:
    # The last line that names a phase and has no numbers: a title may name one too.
    headers = [
        at
        for at, row in enumerate(rows)
        if "phase" in map(role_of, row.fields) and not row.number_count
    ]
    first_data = next((at for at, row in enumerate(rows) if not row.has_words), len(rows))
    if not (
        headers := [at for at in headers if at < first_data] or _wordy_header(rows, first_data)
    ):
        raise InputError(f"{path} has no column phase_deg. Name the columns in a line above them.")
    header, *data = rows[headers[-1] :]
    names = header.fields
    width = max((len(row.fields) for row in data if row.number_count), default=0)
    aligned = re.split(r"\s{2,}", header.text.strip())
    if names == header.text.split() and len(aligned) == width:
        names = aligned  # Names with spaces, above columns that spaces separate.
    if data and not data[0].number_count and not _is_placeholder(data[0]):
        units = data.pop(0).fields + [""] * len(names)
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
    data = [row for row in data if not row.is_comment]
    if not data:
        raise InputError(f"{path} has no values below line {header.line}.")
    for row in data:
        if len(row.fields) > len(names):
            raise InputError(
                f"{row.place(len(names))}: a value with no column name. "
                "With decimal commas, separate the columns by semicolons."
            )
    columns = [describe(index, name, header.place(index)) for index, name in enumerate(names)]
    if unused := [name for name, column in zip(names, columns, strict=True) if name and not column]:
        logging.getLogger(__name__).warning("%s: not using the column %s.", path, listed(unused))
    return [column for column in columns if column], data


def _wordy_header(rows: list[Row], first_data: int) -> list[int]:
    """The line above the data, if it names a phase. `Phase 0` split at spaces has a number."""
    above = rows[first_data - 1].fields if first_data else []
    return [first_data - 1] if "phase" in map(role_of, above) else []


def _is_placeholder(row: Row) -> bool:
    """Whether a line without numbers is a state that failed to export, and not a line of units."""
    return not re.search(r"(?i)deg|grad|rad|°|db|hz|lin|unit", row.text) and not row.is_comment
