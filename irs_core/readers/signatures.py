"""Telling a file's kind by its name and its start, without loading the reader for it."""

import re
from pathlib import Path

from irs_core.files import StrPath
from irs_core.readers.magic import HDF5, MATLAB, NPY, NPZ, OCTAVE_BINARY, START_BYTES, ZIP
from irs_core.readers.packed import reading
from irs_core.readers.text import decode

OCTAVE_VARIABLE = re.compile(rb"[#%] name: ([^\n]{0,200})\n[#%] type: (?:global )?([^\n]*)")

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def holds_arrays(path: Path) -> bool:
    """By its name or its start. Octave saves under any name, and `save -ascii` writes a grid."""
    start = b""
    if path.is_file():  # A pipe can be read only once.
        with reading(path), path.open("rb") as file:
            start = file.read(START_BYTES)
    if start.startswith((NPY, HDF5, OCTAVE_BINARY)) or MATLAB.match(start) or NPZ.match(start):
        return True
    if path.suffix.lower() == ".mat" and re.fullmatch(rb"[-+.\deE\s]+", start):
        return False
    return path.suffix.lower() in _ARRAY_SUFFIXES or is_octave_text(start)


def is_octave_text(start: bytes) -> bool:
    return bool(OCTAVE_VARIABLE.search(decode(start).encode()))


def is_workbook(path: StrPath) -> bool:
    """By its name, unless it is text under that name, as some instruments write."""
    if Path(path).suffix.lower() not in _WORKBOOK_SUFFIXES:
        return False
    with reading(path), Path(path).open("rb") as file:
        return file.read(2) == ZIP
