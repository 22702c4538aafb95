"""Saving arrays for NumPy or MATLAB, and users' text for spreadsheets."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.files import StrPath, write_whole
from irs_core.readers.text import printable

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{0,9}[1-9])?")
_NO_TEXT = re.compile(r"\s*[-+=@].*|[\d\s.,:/%+-]+([eE][-+]?\d+)?")  # A formula, date or number.


def save_arrays(path: StrPath, arrays: Mapping[str, Any], *, compact: bool = False) -> None:
    """A MATLAB file if `path` ends in .mat, else an .npz. `compact`: packed, vectors as columns."""
    file = io.BytesIO()
    if Path(path).suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(file, arrays, do_compression=compact, oned_as="column" if compact else "row")
    else:
        (np.savez_compressed if compact else np.savez)(file, **arrays)
    write_whole(path, file.getvalue())


def csv_field(name: str) -> str:
    """A CSV field that a spreadsheet neither runs nor rewrites."""
    field = printable(name)
    if _NO_TEXT.fullmatch(field) and not _PLAIN_NUMBER.fullmatch(field):
        field = f"'{field}"
    # Where the comma is the decimal mark, a spreadsheet splits lines at the semicolon.
    return '"' + field.replace('"', '""') + '"' if re.search('[",;]', field) else field
