"""Which readings to leave out of a fit: a meter's drop-outs, and spikes of interference.

A reading is an outlier only if it is both grossly and surprisingly far from what was predicted.
So clean readings all stay, and their fit is the same as if nobody had looked.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray, IntArray
from irs_measure.learning.model import USUAL_NOISE, ChannelFit, Design, Observed, predict
from irs_measure.learning.wavefronts import Aperture

Mask = NDArray[np.bool_]

BEAM_GAIN = 16
"""A table with more of `beam_gains` aims somewhere. A random one has about 8."""

_GROSS = 10 ** (8 / 20)  # No noise or drift of a meter comes near 8 dB.
_SURPRISE = 4.5  # In standard deviations. One clean reading in 100,000 is further off.
_DEEPEST_FADE = 10 ** (-30 / 20)  # One Rayleigh reading in 1,000 fades deeper.
_UPPER_QUARTILE = 1.15  # Of the magnitude of a standard normal variable.
_BEAM_GAIN_PER_UNIT = 0.3  # For small boards. A one-bit beam has 0.4.
_ALIKE = 0.5  # The correlation of two tables whose main lobes overlap.


def trusted(
    design: Design,
    observed: Observed,
    fit: ChannelFit | None = None,
    before: Mask | None = None,
    apertures: Sequence[Aperture] = (),
) -> Mask:
    """The readings that `fit` could have given, equation (14). -> (T,).

    `before` tells which of the first readings it was fitted to. Those stay, and the others get
    another chance. Without a fit, every reading is expected to be like the median. Tables that
    may be beams need the boards' `apertures`.
    """
    sizes, seen = np.abs(observed), 0 if before is None else len(before)
    predicted = np.ones(len(sizes)) if fit is None else np.abs(predict(design, fit))
    # The meter may have drifted, and a young fit has the level of new tables wrong.
    gain = np.median(sizes[seen:]) / (np.median(predicted[seen:]) or 1)
    # A far larger change is a burst of outliers, and the readings before it tell the usual level.
    if seen and _GROSS**2 * np.median(sizes[seen:]) < np.median(sizes[:seen][before]):
        gain = 1
    predicted = gain * predicted
    variance = max(_variance((sizes - predicted)[seen:]), fit.prediction_variance if fit else 0)
    high, low = _gross_errors(sizes, predicted, variance)
    if before is not None:
        high[:seen] &= ~before
        low[:seen] &= ~before
    low |= _is_stock_value(sizes) & (_GROSS * sizes < predicted)
    if apertures and high.any():
        # A beam may have hit a user of whom the fit knows nothing yet.
        least = min(BEAM_GAIN, _BEAM_GAIN_PER_UNIT * design.units)
        suspects = np.flatnonzero(high)
        for reading in suspects[beam_gains(design, suspects, apertures, seen) > least]:
            high[reading] = _is_contradicted(design, sizes, reading)
    return ~(high | low)


def trusted_by(sizes: FloatArray, predicted: FloatArray) -> Mask:
    """The amplitudes that agree with what was predicted without them. They may have any shape."""
    step = 1 if sizes.size < 20_000 else 13  # A sample is as good. A prime meets every point.
    high, low = _gross_errors(sizes, predicted, _variance((sizes - predicted).ravel()[::step]))
    return ~(high | low)


def beam_gains(
    design: Design, readings: IntArray, apertures: Sequence[Aperture], since: int = 0
) -> FloatArray:
    """How much more these tables give their best wavefront than the mean one.

    What all tables from `since` on have in common does not count.
    """
    common = design[since:].adjoint(np.ones(len(design) - since, complex)).conj()
    ends, gains = np.cumsum([one.size for one in apertures])[:-1], []
    for reading in readings:
        own = design[reading : reading + 1].dense()[0] - common / (len(design) - since)
        peak = sum(map(Aperture.peak_power, apertures, np.split(own, ends)))
        gains.append(peak / (np.vdot(own, own).real or 1))
    return np.array(gains)


def _variance(errors: FloatArray) -> float:
    """A quarter of them may be outliers."""
    return float(np.quantile(np.abs(errors), 0.75, method="lower") / _UPPER_QUARTILE) ** 2


def _gross_errors(sizes: FloatArray, predicted: FloatArray, variance: float) -> tuple[Mask, Mask]:
    """The amplitudes that are far too high, and those that are far too low."""
    is_surprising = (sizes - predicted) ** 2 > _SURPRISE**2 * (
        variance + USUAL_NOISE * predicted**2
    )
    is_silent = sizes**2 < _DEEPEST_FADE**2 * (predicted**2 + variance)
    high = is_surprising & (sizes > _GROSS * predicted)
    return high, is_silent | is_surprising & (_GROSS * sizes < predicted)


def _is_stock_value(sizes: FloatArray) -> Mask:
    """A meter that drops out gives the same lowest value each time. Fades do not repeat so."""
    lowest = np.isclose(sizes, sizes.min(), atol=0)
    near = np.count_nonzero(sizes < 2 * sizes.min()) - lowest.sum()
    # Rayleigh fading puts three times as many in the next 6 dB, also if a meter clips at a floor.
    return lowest & (lowest.sum() > max(2, near))


def _is_contradicted(design: Design, sizes: FloatArray, reading: int) -> bool:
    """Whether the tables that aim nearly the same way read far too little for it to be true."""
    own = design[reading : reading + 1].dense()[0]
    likeness = np.abs(design.apply(own.conj())) / np.vdot(own, own).real
    likeness[reading] = 0
    alike = likeness > _ALIKE
    return bool(
        alike.any() and sizes[reading] > _GROSS * np.quantile(sizes[alike] / likeness[alike], 0.75)
    )
