"""Measured states, from whichever files hold them."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.calibration.table import read_table
from irs_hw.calibration.touchstone import is_touchstone, read_touchstone
from irs_hw.states import MAX_BITS


def load_states(
    paths: StrPath | Sequence[StrPath], *, frequency_hz: float | None = None
) -> ComplexArray:
    """Measured states, from one table or from one Touchstone file per state. -> (S,).

    Files that cover several frequencies are interpolated at `frequency_hz`.
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    curves = []
    for path in files:
        found = [read_touchstone(path)] if is_touchstone(path) else read_table(path)
        if len(files) > 1 and len(found) > 1:
            raise InputError(
                f"{path} holds {len(found)} states. Give it alone, or a file per state."
            )
        curves += found
    if not 2 <= len(curves) <= 1 << MAX_BITS:
        raise InputError(
            f"{', '.join(map(str, files))}: {len(curves)} state(s), but a cell has 2 to "
            f"{1 << MAX_BITS}. With one file per state, name each of them, in order."
        )
    return np.array([curve.at(frequency_hz) for curve in curves])
