"""A varactor cell's reflection against its bias, and the voltages to use as its states."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.rows import parse_number
from irs_core.readers.text import listed, quoted
from irs_hw.calibration.columns import FACTORS, role_of, unit_of
from irs_hw.calibration.curve import interpolate
from irs_hw.calibration.polygon import longest_polygon
from irs_hw.calibration.s_parameters import check_spread
from irs_hw.calibration.table import StatesTable, read_table
from irs_hw.calibration.touchstone import is_touchstone
from irs_hw.states import MAX_BITS

MAX_CANDIDATES = 1 << 16

# For the rounding of mV to V, and of a DAC's steps.
_SLACK_V = 1e-9
_STEEP_DEG = 135
_VOLTS = re.compile(r"(?i)((?:(?<![a-z\d])-)?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[ _]?(m?v)(?![a-z])")


@dataclass(frozen=True, eq=False)
class VoltageCurve:
    """What a cell reflects against its bias, at one frequency.

    Attributes:
        volts: The measured voltages, rising, (P,).
        reflection: The complex reflection at each, (P,).
    """

    volts: FloatArray
    reflection: ComplexArray

    def covers(self, volts: ArrayLike) -> np.ndarray:
        """Tell which voltages lie within the measured range.

        Args:
            volts: Of any shape.

        Returns:
            True or False for each, in the same shape.
        """
        wanted = np.asarray(volts, dtype=float)
        return (wanted >= self.volts[0] - _SLACK_V) & (wanted <= self.volts[-1] + _SLACK_V)

    def at(self, volts: ArrayLike) -> ComplexArray:
        """Interpolate the magnitude and the unwrapped phase, each linearly.

        Args:
            volts: Of any shape. One that the curve does not cover is an InputError.

        Returns:
            The complex reflections, in the same shape.
        """
        wanted = np.asarray(volts, dtype=float)
        if (outside := wanted[~self.covers(wanted)]).size:
            raise InputError(f"{_span(self)}; {outside[0]:g} V is outside the data.")
        return interpolate(wanted, self.volts, self.reflection)


def load_voltage_curve(
    path: StrPath, *, frequency_hz: float | None = None, s_parameter: str | None = None
) -> VoltageCurve:
    """Read a cell's reflection against its bias. What had to be assumed is logged.

    Args:
        path: A table, as text or .xlsx, with a column such as `voltage_v` or `Bias (mV)`, or a
            solver's sweep over such a parameter. docs/calibration.md has the forms.
        frequency_hz: Where a table that covers several frequencies is interpolated.
        s_parameter: The one that holds the reflection, such as "S21" between two horns. By
            default it is the first port's reflection.

    Returns:
        The curve, with two or more voltages.

    Raises:
        InputError: The file cannot be read or is ambiguous, or does not cover `frequency_hz`.
    """
    if is_touchstone(Path(path)):
        raise InputError(f"{path} holds no voltages. Give a table of voltage_v and phase_deg.")
    table = read_table(Path(path), "voltage", frequency_hz, s_parameter)
    volts, first, counts = np.unique(_volts(table), return_index=True, return_counts=True)
    if counts.max() > 1:
        others = [name for name in table.keys if role_of(name) != "voltage"]
        raise InputError(
            f"{path} has several curves at {volts[counts.argmax()]:g} V. "
            f"Keep one {f'value of {listed(others)}' if others else 'of them'}."
        )
    if volts.size < 2:
        raise InputError(f"{path} has only one voltage, {volts[0]:g} V. A curve needs two or more.")
    reflection = np.array([table.curves[at].at(frequency_hz) for at in first])

    def read(name: str) -> ComplexArray:
        curves = read_table(Path(path), "voltage", frequency_hz, name).curves
        return np.array([curve.at(frequency_hz) for curve in curves])

    check_spread(reflection, table.curves[0].passed_over, read, table.notes)
    table.notes.check_gain(reflection)
    steps = np.degrees(np.diff(np.unwrap(np.angle(reflection))))
    if abs(steps[at := np.abs(steps).argmax()]) > _STEEP_DEG:
        table.notes.add(
            f"taking the phase to turn the shorter way, by {steps[at]:+.0f} degrees, from "
            f"{volts[at]:g} to {volts[at + 1]:g} V. Measure more voltages between them."
        )
    return VoltageCurve(volts, reflection)


def choose_volts(curve: VoltageCurve, candidates_v: FloatArray, count: int) -> IntArray:
    """Choose the voltages that serve beamforming best.

    Over a path of uniformly random phase, a cell's best state adds on average the perimeter of
    the states' convex hull, over 2 pi. So that perimeter is made as long as it can be.

    Args:
        curve: From `load_voltage_curve`.
        candidates_v: The voltages that the DAC can make, rising, (C,) with C up to 65,536.
            Those outside the curve are never chosen.
        count: The number of states, 2 to 256.

    Returns:
        Distinct indices into `candidates_v`, rising, (count,).

    Raises:
        InputError: The candidates do not rise, or fewer than `count` lie on the curve.
    """
    candidates = np.asarray(candidates_v, dtype=float)
    if not 2 <= count <= 1 << MAX_BITS:
        raise InputError(f"a cell has 2 to {1 << MAX_BITS} states, not {count}.")
    if candidates.size > MAX_CANDIDATES:
        raise InputError(f"{candidates.size:,} voltages is over the limit of {MAX_CANDIDATES:,}.")
    if candidates.ndim != 1 or not (np.diff(candidates) > 0).all():
        raise InputError("the voltages to choose from must be one rising list.")
    usable = np.flatnonzero(curve.covers(candidates))
    if usable.size < count:
        raise InputError(
            f"{_span(curve)}, and only {usable.size} of the DAC's voltages lie on the curve: too "
            f"few for {count} states. Use fewer states, or check the DAC's range and the units."
        )
    chosen = longest_polygon(curve.at(candidates[usable]), count)
    # Once the hull is whole, more states add nothing to it. They are spread over the rest.
    rest, missing = np.delete(usable, chosen), count - chosen.size
    spare = rest[((np.arange(missing) + 0.5) * rest.size / max(missing, 1)).astype(int)]
    return np.sort(np.concatenate([usable[chosen], spare]))


def _span(curve: VoltageCurve) -> str:
    return f"the voltage curve covers {curve.volts[0]:g} to {curve.volts[-1]:g} V"


def _volts(table: StatesTable) -> list[float]:
    """Each curve's bias: from a column, a solver's parameter, or its own column's name."""
    source, settings = table.notes.source, table.curves[0].settings
    names = [
        name
        for name in table.keys or settings
        if role_of(name) == "voltage" or _VOLTS.fullmatch(settings.get(name, ""))
    ]
    if len(names) > 1:
        raise InputError(f"{source}: each of {listed(names)} may be the bias. Keep one of them.")
    if names:
        return [_in_volts(one.settings.get(names[0], ""), names[0], table) for one in table.curves]
    named = [_VOLTS.findall(curve.column_name) for curve in table.curves]
    if any(len(found) != 1 for found in named):
        raise InputError(f"{source} has no column voltage_v. Name the bias so, or as voltage_mv.")
    for curve in table.curves:
        if re.search(r"(?i)(?<![a-z\d])\d+_\d+_?m?v", curve.column_name):
            raise InputError(
                f"{source}: cannot tell the voltage in {quoted(curve.column_name)}. "
                "Write it with a point, as in phase_2.5V_deg."
            )
    return [_in_volts("".join(found[0]), "", table) for found in named]


def _in_volts(text: str, name: str, table: StatesTable) -> float:
    found = _VOLTS.fullmatch(text)
    number = parse_number(found[1] if found else text)
    if number is None:
        raise InputError(f"{table.notes.source}: {quoted(text)} in {quoted(name)} is not a number.")
    unit = found[2].lower() if found else unit_of(name, "voltage")
    if not unit and name in table.column_names:
        raise InputError(
            f"{table.notes.source}: {quoted(name)} states no unit. Name it as in voltage_v."
        )
    if not unit:  # A solver's parameter cannot state one.
        table.notes.add(f"taking the parameter {quoted(name)} to be in volts.")
    return number * FACTORS[unit or "v"]
