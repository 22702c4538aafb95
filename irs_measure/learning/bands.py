"""From the fit of one point near a band's middle to all of its F points.

Complex readings make that linear. For amplitudes, each point first gets rough phases, and the
components of all points then mend them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.learning.components import Matrix, SharedRegression, components_of
from irs_measure.learning.model import ChannelFit, Design, Observed, mean_power, predict
from irs_measure.learning.outliers import Mask, trusted_by
from irs_measure.learning.retrieval import leading_eigenvectors, retrieve
from irs_measure.learning.selection import UserFits
from irs_measure.learning.wavefronts import Aperture

_SAMPLE = 64  # So many readings, or points, tell a median well enough.
_CEILING = 4  # Times a trace's median. Rayleigh fading passes it once in 65,000.
_ALIKE = 0.75  # Points whose amplitudes correlate so well can start each other's phases.
# At one point, and then over the whole band: the most steps, and the share of the error that a
# step must take off for another to follow.
_MAX_STEPS = 40
_SETTLED_STEP = 0.04
_MAX_ROUNDS = 30
_SETTLED_ROUND = 0.01
_LOST = 2  # A point with so many times the middle's error is in a local minimum.
_MAX_FAILURES = 3  # Where new starts do not help, the points are just noisy.
_ENOUGH_PER_UNIT = 2  # Readings, for a start that needs no wavefronts.
# A reference is strong from so many times the power that the tables add. Beside one of 3,
# continuation loses 4 dB at worst.
_STRONG_REFERENCE = 1
_CLEAN = 0.998  # The share of values that are kept where only deep fades are not.
_NEWTON_STEPS = 4
_TINY = np.float32(1e-20)


class BandFit(NamedTuple):
    """One user's channel at each point. Power readings leave each point's common phase open."""

    direct: ComplexArray  # (F,)
    paths: ComplexArray  # (F, N)
    kept: Mask  # (T, F): the values that are no outliers.


def fit_band(
    design: Design, observed: Observed, apertures: Sequence[Aperture], middle: UserFits, centre: int
) -> BandFit:
    """`middle` is the fit of the column `centre` of `observed`, (T, F)."""
    design, observed, fit = design[middle.kept], observed[middle.kept], middle.best
    sizes = np.abs(observed).astype(np.float32)
    # The antennas' own response would otherwise set each point's weight.
    scales = np.median(sizes[:: 1 + len(sizes) // _SAMPLE], axis=0)
    scales /= scales[centre]
    sizes /= scales
    regression = SharedRegression(design, mean_power(sizes[:, centre]), apertures, fit)
    if middle.uses_phase:
        observed = observed.astype(np.complex64) * (1 / scales)
        # A spike must not become a component before it can be told from one.
        ceilings = _CEILING * np.median(sizes[:, :: 1 + len(scales) // _SAMPLE], axis=1)[:, None]
        starts = [observed * np.minimum(1, ceilings / sizes)]
    else:
        observed, starts = sizes, []
        is_strong = design.is_real and _has_strong_reference(design, fit)
        if is_strong:
            starts.append(_with_quadrature(design, sizes, regression))
        # With few readings the reference may be a tuning's anchor, and weak at other points.
        if not (is_strong and _has_enough(design)):
            starts.append(_continued(design, sizes, regression, fit, centre))
    tried = [_refined(observed, start, regression) for start in starts]
    _, direct, paths, kept = min(tried, key=lambda one: one[0])
    everywhere = np.zeros((len(middle.kept), len(scales)), bool)
    everywhere[middle.kept] = kept
    return BandFit(scales * direct.astype(complex), (scales * paths.astype(complex)).T, everywhere)


def _refined(
    observed: Matrix, fields: Matrix, regression: SharedRegression
) -> tuple[float, Matrix, Matrix, Mask]:
    """Take phases, and values for the outliers, from the components, until the error settles.

    Returns that error, the direct paths, (F,), the others, (N, F), and the values that were kept.
    """
    error, basis, sizes, has_phase = np.inf, None, np.abs(observed), np.iscomplexobj(observed)
    for _ in range(_MAX_ROUNDS):
        basis, paths, predicted = components_of(fields, regression, basis)
        kept = trusted_by(sizes, np.abs(predicted))
        fields = np.where(kept, observed if has_phase else sizes * _phasors(predicted), predicted)
        error, before = mean_power(fields - predicted), error
        if error > (1 - _SETTLED_ROUND) * before or (has_phase and kept.mean() > _CLEAN):
            break
    assert basis is not None
    paths = paths @ basis.conj().T
    return error, fields.mean(axis=0) - regression.mean_row @ paths, paths, kept


def _has_enough(design: Design) -> bool:
    return len(design) > _ENOUGH_PER_UNIT * design.units


def _has_strong_reference(design: Design, fit: ChannelFit) -> bool:
    fields = predict(design, fit)
    # A fit that has only the paths' parts in phase with it has half of their power.
    in_phase = (fields * np.exp(-1j * np.angle(fields.mean()))).real
    return bool(in_phase.mean() ** 2 > _STRONG_REFERENCE * 2 * in_phase.var())


def _with_quadrature(design: Design, sizes: Matrix, regression: SharedRegression) -> Matrix:
    """Fields beside a strong direct path, equation (17). (T, F) -> (T, F).

    An amplitude then shows little but the part in phase with it. Yet across the band each path
    turns against it, so those parts span the other ones too, which leaves few unknowns at a point.
    """
    usual = np.median(sizes[:, :: 1 + sizes.shape[1] // _SAMPLE], axis=1, keepdims=True)
    sizes = np.where(trusted_by(sizes, usual), sizes, usual)
    found = components_of(sizes, regression)
    varying = regression.centred @ found.paths
    in_phase = sizes.mean(axis=0) + varying @ found.basis.T
    excess = np.where(trusted_by(sizes, in_phase), sizes**2 - in_phase**2, 0)
    excess -= excess.mean(axis=0)
    # A path as late as the direct one never turns, but it adds up over the points.
    still = leading_eigenvectors(design, excess.mean(axis=1))[-1, 1:].real.astype(np.float32)
    span = np.linalg.qr(np.column_stack([varying, regression.centred @ still]))[0]
    count, rank = span.shape
    pairs = (span[:, :, None] * span[:, None]).reshape(count, -1)

    def moments(weights: Matrix) -> Matrix:
        return (weights.T @ pairs).reshape(-1, rank, rank)

    values, vectors = np.linalg.eigh(moments(excess))
    parts = vectors[..., -1] * np.sqrt(np.abs(values[:, -1:]) * count / 2)
    for _ in range(_NEWTON_STEPS):
        squares = (quadrature := span @ parts.T) ** 2
        slopes = (quadrature * (excess - squares + squares.mean(axis=0))).T @ span
        curvatures = 2 * moments(squares) + _TINY * np.eye(rank, dtype=np.float32)
        parts += np.linalg.solve(curvatures, slopes[..., None])[..., 0]
    # Either sign fits. Those that run on smoothly leave the fewest components.
    agrees = np.sum(parts[1:] * parts[:-1], axis=1) >= 0
    parts[1:] *= np.cumprod(np.where(agrees, 1, -1))[:, None]
    return sizes * _phasors(in_phase + np.complex64(1j) * (span @ parts.T))


def _continued(
    design: Design, sizes: Matrix, regression: SharedRegression, middle: ChannelFit, centre: int
) -> Matrix:
    """Fields with these magnitudes, each point's from its neighbour's. (T, F) -> (T, F)."""
    shapes = np.minimum(sizes, np.quantile(sizes, 0.9)).T
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + _TINY
    fields = np.empty(sizes.shape, np.complex64)
    first, usual_error = _settle(regression, sizes[:, centre], predict(design, middle))
    tries = _MAX_FAILURES * _has_enough(design)
    for outwards in range(centre, len(shapes)), range(centre, -1, -1):
        predicted, last = first, centre
        for point in outwards:
            if shapes[point] @ shapes[last] < _ALIKE:
                predicted, error = _settle(regression, sizes[:, point], predicted)
                if error > _LOST * usual_error and tries:
                    anew = predict(design, retrieve(design, sizes[:, point].astype(float)))
                    anew, new_error = _settle(regression, sizes[:, point], anew)
                    predicted = anew if new_error < error else predicted
                    tries -= new_error > _LOST * usual_error
                last = point
            fields[:, point] = predicted
    return np.where(trusted_by(sizes, np.abs(fields)), sizes * _phasors(fields), fields)


def _settle(regression: SharedRegression, sizes: Matrix, start: Matrix) -> tuple[Matrix, float]:
    """Give each reading the phase that the others predict, until the error settles. (T,), (T,)."""
    predicted, error = start.astype(np.complex64), np.inf
    for step in range(_MAX_STEPS):
        if step.bit_count() <= 1:  # Ever less often, since it takes as long as a step.
            kept = trusted_by(sizes, np.abs(predicted))
        fields = np.where(kept, sizes * _phasors(predicted), predicted)
        predicted = regression.left_out(fields[:, None])[:, 0]
        error, before = mean_power(np.abs(fields) - np.abs(predicted)), error
        if error > (1 - _SETTLED_STEP) * before:
            break
    return predicted, error


def _phasors(fields: Matrix) -> Matrix:
    return fields * (1 / (np.abs(fields) + _TINY))
