"""Readings over a band: a trace for each user, in place of a value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError, RunError
from irs_measure.meters.meter import MAX_DBM, MeterFunction, amplitudes_dbm, checked

Trace = FloatArray | ComplexArray
"""Powers in dBm or complex amplitudes, (points,)."""

_LEAST_HZ = 1e6
_SAME_HZ = 1.0  # Instruments print frequencies with ten digits or more.


@dataclass(frozen=True)
class Band:
    """The frequencies of a trace. Unless an instrument has told them, they are evenly spaced."""

    low_hz: float
    high_hz: float
    points_hz: tuple[float, ...] = ()

    @classmethod
    def of(cls, band_hz: Any) -> "Band":
        try:
            low_hz, high_hz = map(float, band_hz)
        except (TypeError, ValueError):
            low_hz = high_hz = math.nan
        if not _LEAST_HZ <= low_hz < high_hz < math.inf:
            raise InputError(
                "`band_hz=` must be a lower and a higher frequency in Hz, such as 5.4e9 and 5.6e9, "
                f"not {band_hz!r:.60}."
            )
        return cls(low_hz, high_hz)

    @property
    def middle_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    def frequencies_hz(self, points: int) -> FloatArray:
        return np.array(self.points_hz or np.linspace(self.low_hz, self.high_hz, points))

    def holds(self, frequencies_hz: FloatArray) -> np.ndarray:
        above = frequencies_hz >= self.low_hz - _SAME_HZ
        return above & (frequencies_hz <= self.high_hz + _SAME_HZ)

    def agrees_with(self, other: "Band") -> bool:
        """Whether traces of equal length would have the same frequencies."""
        points = len(self.points_hz or other.points_hz) or 2
        return are_same_hz(self.frequencies_hz(points), other.frequencies_hz(points))

    def __str__(self) -> str:
        points = f"{len(self.points_hz)} points from " if self.points_hz else ""
        low_hz, high_hz = self.frequencies_hz(2)[[0, -1]]
        return f"{points}{low_hz / 1e9:.10g} to {high_hz / 1e9:.10g} GHz"


def are_same_hz(first: FloatArray, second: FloatArray) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() <= _SAME_HZ)


def band_of(meter: MeterFunction) -> Band | None:
    """That of a meter of ours that gives traces."""
    return band if isinstance(band := getattr(meter, "_band", None), Band) else None


def user_traces(reading: Any, meter: str = "") -> list[Trace]:
    """What a meter returned for a band, as a checked trace for each user."""
    is_list = isinstance(reading, list | tuple) or np.ndim(reading) > 0
    is_several = is_list and len(reading) > 0 and np.ndim(reading[0]) > 0
    return [_checked_trace(one, meter) for one in (reading if is_several else [reading])]


def traces_as_arrays(traces: list[Trace]) -> tuple[FloatArray, ComplexArray | None]:
    """Their powers and amplitudes as a `Record` holds them. -> (users, points) each."""
    if len(lengths := sorted(set(map(len, traces)))) > 1:
        raise RunError(
            f"the users' traces have {lengths[0]} and {lengths[-1]} points. They must have the "
            "same frequencies."
        )
    power_dbm = np.maximum(list(map(_levels_dbm, traces)), -MAX_DBM)
    if not any(map(np.iscomplexobj, traces)):
        return power_dbm, None
    unknown = np.full(lengths[0], complex(math.nan, math.nan))
    return power_dbm, np.array([one if np.iscomplexobj(one) else unknown for one in traces])


def _checked_trace(values: Any, meter: str) -> Trace:
    trace = np.asarray(values)
    if trace.ndim != 1 or trace.size < 2:
        for value in trace.ravel()[:1].tolist():
            checked(value, meter)  # One "no value" stands for a whole trace.
        raise RunError(
            f"{f'the meter {meter}'.strip()} gave {trace.size} value{'s' * (trace.size != 1)} in "
            f"the shape {trace.shape} for a user, but a band needs a row of two or more. A meter "
            "of ours must be opened with `band_hz=` too."
        )
    if trace.dtype.kind not in "iufc":
        trace = np.array([checked(value, meter) for value in trace.tolist()])
    trace = trace.astype(complex if trace.dtype.kind == "c" else float)
    levels = _levels_dbm(trace)
    for value in trace[~((np.abs(levels) <= MAX_DBM) | (levels == -math.inf))]:
        checked(value, meter)
    return trace


def _levels_dbm(trace: Any) -> FloatArray:
    return amplitudes_dbm(trace) if np.iscomplexobj(trace) else np.asarray(trace)
