"""Measured states, from whichever files hold them."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.calibration.curve import Curve
from irs_hw.calibration.dispersion import with_curves
from irs_hw.calibration.notes import Assumptions
from irs_hw.calibration.order import in_state_order
from irs_hw.calibration.s_parameters import check_spread
from irs_hw.calibration.table import read_table
from irs_hw.calibration.touchstone import is_touchstone, read_touchstone
from irs_hw.states import MAX_BITS


def load_states(
    paths: StrPath | Sequence[StrPath],
    *,
    frequency_hz: float | None = None,
    s_parameter: str | None = None,
) -> ComplexArray:
    """Read what a cell reflects in each of its states. What had to be assumed is logged.

    Args:
        paths: One table of all states, or a table or Touchstone file for each, in their order.
            A table is text or .xlsx; docs/calibration.md has the forms.
        frequency_hz: Where files that cover several frequencies are interpolated.
        s_parameter: The one that holds the reflection, such as "S21" between two horns. By
            default it is the first port's reflection.

    Returns:
        The complex reflection of each of the 2 to 256 states, (S,). If the files cover several
        frequencies, the array keeps them, for predictions and emulated rooms over a band.

    Raises:
        InputError: A file cannot be read or is ambiguous, or does not cover `frequency_hz`.
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    notes = Assumptions(", ".join(map(str, files)))

    def read(name: str | None) -> list[Curve]:
        return [
            one for path in files for one in _read(path, frequency_hz, name, alone=len(files) == 1)
        ]

    def states_of(curves: list[Curve]) -> ComplexArray:
        return np.array([curve.at(frequency_hz) for curve in curves])

    curves = read(s_parameter)
    if not 2 <= len(curves) <= 1 << MAX_BITS:
        raise InputError(
            f"{notes.source}: {len(curves)} state(s), but a cell has 2 to "
            f"{1 << MAX_BITS}. With one file per state, name each of them, in order."
        )
    references = [curve.reference_ohm for curve in curves if curve.reference_ohm]
    if references and max(references) > 1.01 * min(references):
        raise InputError(
            f"{notes.source} refer to different impedances, {min(references):g} and "
            f"{max(references):g} ohms, so their phases do not compare. Export all with the same."
        )
    states = states_of(curves)
    check_spread(states, curves[0].passed_over, lambda name: states_of(read(name)), notes)
    notes.check_gain(states)
    return with_curves(states, curves)


def _read(
    path: Path, frequency_hz: float | None, s_parameter: str | None, *, alone: bool
) -> list[Curve]:
    if is_touchstone(path):
        return [read_touchstone(path, s_parameter)]
    table = read_table(path, "state", frequency_hz, s_parameter)
    first, *others = table.curves
    # An analyzer that shows one reflection in two traces exports it twice.
    if not others or (
        not alone and all(np.array_equal(one.reflection, first.reflection) for one in others)
    ):
        return [first]
    if not alone:
        raise InputError(
            f"{path} holds {len(table.curves)} states. Give it alone, or a file per state."
        )
    return in_state_order(table.curves, table.keys, table.notes)
