"""Saving arrays for NumPy or MATLAB."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.files import StrPath, write_whole


def save_arrays(path: StrPath, arrays: Mapping[str, Any], *, compact: bool = False) -> None:
    """A MATLAB file if `path` ends in .mat, else an .npz. `compact`: packed, vectors as columns."""
    file = io.BytesIO()
    if Path(path).suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(file, arrays, do_compression=compact, oned_as="column" if compact else "row")
    else:
        (np.savez_compressed if compact else np.savez)(file, **arrays)
    write_whole(path, file.getvalue())
