"""States that keep the frequency axis which they were measured on."""

import logging
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.calibration.curve import Curve, interpolate
from irs_hw.surfaces.mount import known_states
from irs_hw.surfaces.plan import Plan


class _MeasuredStates(np.ndarray):
    """Every function takes states as an array, so the curves travel with one.

    An array that is computed from it has none, and counts as the same at every frequency.
    """

    curves: Sequence[Curve] = ()
    as_read: ComplexArray

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_curves(states: ComplexArray, curves: Sequence[Curve]) -> ComplexArray:
    """The same states, from which `states_over` can get those at other frequencies."""
    if any(one.frequencies_hz is None or not np.ptp(one.frequencies_hz) for one in curves):
        return states
    measured = states.copy().view(_MeasuredStates)
    measured.curves, measured.as_read = curves, states
    return measured


def states_over(plan: Plan, frequencies_hz: FloatArray) -> list[ComplexArray]:
    """For each board, (frequencies, S). Beyond the measured ones, the nearest counts."""
    found = []
    for mount, board in zip(plan.mounts, plan.boards, strict=True):
        if curves := _curves(known_states(mount)):
            found.append(np.column_stack([_along(one, frequencies_hz) for one in curves]))
        else:
            found.append(np.tile(board.states, (frequencies_hz.size, 1)))
    return found


def warn_beyond_measured(plan: Plan, low_hz: float, high_hz: float) -> None:
    for mount in plan.mounts:
        for curve in _curves(known_states(mount))[:1]:
            first_hz, last_hz = np.sort(np.asarray(curve.frequencies_hz))[[0, -1]]
            if low_hz < first_hz - 1 or high_hz > last_hz + 1:
                logging.getLogger(__name__).warning(
                    "%s covers %g to %g GHz. Beyond that, the prediction takes its nearest values.",
                    *(curve.source, first_hz / 1e9, last_hz / 1e9),
                )


def _curves(states: ComplexArray | None) -> Sequence[Curve]:
    if not isinstance(states, _MeasuredStates) or not states.curves:
        return ()
    return states.curves if np.array_equal(states, states.as_read) else ()


def _along(curve: Curve, frequencies_hz: FloatArray) -> ComplexArray:
    known, first = np.unique(np.asarray(curve.frequencies_hz), return_index=True)
    return interpolate(frequencies_hz, known, curve.reflection[first])
