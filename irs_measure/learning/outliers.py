"""Which readings to leave out of a fit: a meter's drop-outs, and spikes of interference.

A reading is an outlier only if it is both grossly and surprisingly far from what was predicted.
So clean readings all stay, and their fit is the same as if nobody had looked.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray
from irs_measure.learning.model import USUAL_NOISE, ChannelFit, Design, Observed, predict
from irs_measure.learning.wavefronts import Aperture

Mask = NDArray[np.bool_]

_GROSS = 10 ** (8 / 20)  # No noise or drift of a meter comes near 8 dB.
_SURPRISE = 4.5  # In standard deviations. One clean reading in 100,000 is further off.
_DEEPEST_FADE = 10 ** (-30 / 20)  # One Rayleigh reading in 1,000 fades deeper.
_UPPER_QUARTILE = 1.15  # Of the magnitude of a standard normal variable.
# A random table gives its best wavefront about 8 times the mean power, and a one-bit beam 0.4
# times the number of units.
_BEAM_GAIN = 16
_BEAM_GAIN_PER_UNIT = 0.3
_ALIKE = 0.5  # The correlation of two tables whose main lobes overlap.


def trusted(
    design: Design,
    observed: Observed,
    apertures: Sequence[Aperture],
    fit: ChannelFit | None = None,
    before: Mask | None = None,
) -> Mask:
    """The readings that `fit` could have given, equation (14). -> (T,).

    `before` tells which of the first readings it was fitted to. Those stay, and the others get
    another chance. Without a fit, every reading is expected to be like the median.
    """
    sizes, seen = np.abs(observed), 0 if before is None else len(before)
    predicted = np.ones(len(sizes)) if fit is None else np.abs(predict(design, fit))
    # The meter may have drifted, and a young fit has the level of new tables wrong.
    predicted = predicted * np.median(sizes[seen:]) / (np.median(predicted[seen:]) or 1)
    spread = np.quantile(np.abs(sizes - predicted)[seen:], 0.75, method="lower") / _UPPER_QUARTILE
    variance = max(spread**2, fit.prediction_variance if fit else 0)
    high, low = gross_errors(sizes, predicted, variance)
    if before is not None:
        high[:seen] &= ~before
        low[:seen] &= ~before
    low |= _is_stock_value(sizes) & (_GROSS * sizes < predicted)
    for reading in np.flatnonzero(high):
        if _is_beam(design, reading, seen, apertures):
            high[reading] = _is_contradicted(design, sizes, reading)
    return ~(high | low)


def gross_errors(
    sizes: FloatArray, predicted: FloatArray, variance: FloatArray | float
) -> tuple[Mask, Mask]:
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


def _is_beam(design: Design, reading: int, first: int, apertures: Sequence[Aperture]) -> bool:
    """Whether the table aims somewhere. It may then have hit a user of whom the fit knows nothing.

    What it has in common with the latest tables does not count, since those would have shown it.
    """
    latest = design[first:]
    common = latest.adjoint(np.ones(len(latest), complex)).conj() / len(latest)
    own = design[reading : reading + 1].dense()[0] - common
    parts = np.split(own, np.cumsum([one.size for one in apertures])[:-1])
    peak = sum(one.peak_power(part) for one, part in zip(apertures, parts, strict=True))
    least = min(_BEAM_GAIN, _BEAM_GAIN_PER_UNIT * design.units)
    return bool(peak > least * np.vdot(own, own).real)


def _is_contradicted(design: Design, sizes: FloatArray, reading: int) -> bool:
    """Whether the tables that aim nearly the same way read far too little for it to be true."""
    own = design[reading : reading + 1].dense()[0]
    likeness = np.abs(design.apply(own.conj())) / np.vdot(own, own).real
    likeness[reading] = 0
    alike = likeness > _ALIKE
    return bool(
        alike.any() and sizes[reading] > _GROSS * np.quantile(sizes[alike] / likeness[alike], 0.75)
    )
