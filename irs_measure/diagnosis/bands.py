"""Whole rows or columns that are inverted, such as behind one driver.

Their units predict each other, so each looks healthy. But the step at their edge takes many
directions to explain, and the paths are far simpler once the step is undone.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import IntArray
from irs_measure.diagnosis.cells import HEALTHY, INVERTED, STUCK, is_smooth, judge
from irs_measure.diagnosis.kriging import sharpness, simplicity, strongest_wave, weighted
from irs_measure.diagnosis.response import MeasuredPaths
from irs_measure.learning.wavefronts import Aperture

_MOST_BANDS = 4
_MOST_UNITS = 400  # A fit costs the cube of the units, so a strip stands for a larger board.
_RIVALS = 2  # So many bands of rows get a full fit, and so many of columns.
# Of the lines' mean power. The sign also changes across a healthy fade, so no band ends in one.
_FADE = 0.25
# In nats. Healthy boards under strong echoes gained up to 17, and an inverted row 50 to 200.
_LEAST_GAIN = 35.0

_Mask = NDArray[np.bool_]


def with_inverted_bands(
    aperture: Aperture, views: Sequence[MeasuredPaths], verdicts: IntArray, order: IntArray
) -> tuple[IntArray, list[MeasuredPaths]]:
    """The verdicts with such bands, and the paths as they would be without them.

    All are by the units' numbers, and `order` has the unit at each place. The first view is the
    clearest. Of two opposite parts, the smaller one counts as inverted.
    """
    flipped, found, mended = np.zeros(aperture.size, bool), verdicts.copy(), list(views)
    for _ in range(_MOST_BANDS):
        trusted = ~np.isin(found, (STUCK, INVERTED))
        bands = _bands(aperture, mended, trusted, order)
        gain, band = max(bands, key=lambda one: one[0], default=(0, flipped))
        if gain < _LEAST_GAIN:
            break
        flipped ^= band
        flipped ^= flipped.mean() > 0.5
        mended = [_negated(one, flipped) for one in views]
        found[order.ravel()] = judge(aperture, [one.of(order.ravel()) for one in mended]).verdicts
    if not flipped.any() or not is_smooth(found):
        return verdicts, list(views)
    # A unit in a fade is as inverted as its band. One that is opposite to its band is healthy.
    in_band = np.select([found == STUCK, found == INVERTED], [STUCK, HEALTHY], INVERTED)
    return np.where(flipped, in_band, found), mended


def _bands(
    aperture: Aperture, views: Sequence[MeasuredPaths], trusted: _Mask, order: IntArray
) -> Iterator[tuple[float, _Mask]]:
    """Those worth a fit, each with how much simpler the paths are if it is negated."""
    grid = order.reshape(aperture.rows, aperture.columns)
    for axis, lines in enumerate(np.unravel_index(order.argsort(axis=None), grid.shape)):
        count, length = grid.shape[axis], grid.shape[1 - axis]
        width = min(length, max(_MOST_UNITS // count, 1))
        strip = grid.take(np.arange(width) + (length - width) // 2, axis=1 - axis)
        part, units = Aperture(len(strip), strip.shape[1], aperture.aspect), strip.ravel()
        seen = (weighted(views[0]) * trusted)[units]
        flat = (seen / strongest_wave(part, seen)).reshape(strip.shape)
        powers = np.mean(np.abs(weighted(views[0])[strip]) ** 2, axis=1 - axis)
        lit = powers > _FADE * powers.mean()
        edges = [*1 + np.flatnonzero(lit[:-1] & lit[1:]), count]
        bands = [(first <= lines) & (lines < end) for first, end in combinations(edges, 2)]
        sharp = np.array([sharpness(np.where(one[strip], -flat, flat)) for one in bands])
        tried = [bands[at] for at in np.argsort(-sharp)[:_RIVALS] if sharp[at] > sharpness(flat)]
        if tried:
            before, *after = (
                simplicity(part, [_negated(one, band).of(units) for one in views], trusted[units])
                for band in (np.zeros_like(trusted), *tried)
            )
            yield from zip(np.subtract(after, before), tried, strict=True)


def _negated(paths: MeasuredPaths, where: _Mask) -> MeasuredPaths:
    return MeasuredPaths(np.where(where, -paths.values, paths.values), paths.variances)
