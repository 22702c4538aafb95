"""Which units of a board follow their tables, judged by how their paths fit those of the others.

A stuck unit has no path, and an inverted one has the opposite path. Echoes make some healthy paths
small too, so a path is compared with its prediction, never with a threshold.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray, IntArray
from irs_hw.layout import bits_for
from irs_measure.diagnosis.kriging import ROUNDS, Kriging, Prediction, cross_predict
from irs_measure.diagnosis.response import MeasuredPaths, Response
from irs_measure.learning.wavefronts import Aperture

HEALTHY, STUCK, INVERTED, UNSURE = range(4)

_FACTORS = np.array([1, 0, -1])  # Of the predicted path, for the first three.
_PRIORS = np.array([0.96, 0.02, 0.02])
_PANEL_SIDE = 20  # A round costs the cube of the units, so a larger board is judged in panels.
_LEAK = 0.01  # Of a path's power, so much may reach the meter by way of a stuck cell's neighbours.
_SHORTEST_RUN = 6  # So many paths in line are hardly all near zero by chance.
_LEAST_UNEXPLAINED = 0.2  # Of a unit's response. Less may be a varactor's tolerance.
# Log-likelihood ratios, in nats.
_SUSPECT = 2.0  # From here on, a unit no longer helps to predict the others.
_FAULTY = 5.5  # With 7, a twentieth more faults stay unsure; with 4.5, false alarms begin.
_CLEAR = 2.0  # For a unit to count as healthy, and for one fault against the other.
# A chi-square with two degrees of freedom exceeds these once in 150 and once in 100,000.
_UNLIKELY = 10.0
_IMPOSSIBLE = 23.0
_INFLATION = 1.15  # Of the predictions' variance, whose errors have long tails.
_EXTRAPOLATION = 5.0  # Likewise for a whole edge. With 1, a floor's echo kills one edge in 20.

_Mask = NDArray[np.bool_]


class Likelihoods(NamedTuple):
    """How well each unit's path fits a healthy, a stuck and an inverted unit. (3, N) each."""

    costs: FloatArray  # Negative log-likelihoods, summed over the users.
    misfits: FloatArray  # Chi-squares, as a mean over the users.


class Judgement(NamedTuple):
    verdicts: IntArray  # (N,)
    evidence: float  # The log-likelihood of the paths, each as the others predict it.


def judge(aperture: Aperture, views: Sequence[MeasuredPaths]) -> Judgement:
    """A verdict for each unit, from its path to each user."""
    costs, misfits = np.empty((2, 3, aperture.size))
    for panel, units in panels(aperture):
        seen = [one.of(units) for one in views]
        costs[:, units], misfits[:, units] = _score(panel, seen)
    verdicts = _verdicts(Likelihoods(costs, misfits))
    silent = _is_silent(views)
    verdicts[_in_the_dark(aperture, verdicts == STUCK, ~silent)] = UNSURE
    for line in _lines(aperture):
        # The units of a dead line that lie in a fade are as dead as the others.
        if np.mean(verdicts[line] == STUCK) > 1 / 3 and silent[line].all():
            verdicts[line] = STUCK
    likelihoods = np.logaddexp.reduce(np.log(_PRIORS)[:, None] - costs)
    return Judgement(verdicts, float(likelihoods.sum()))


def is_smooth(verdicts: IntArray) -> bool:
    """Whether most units could be judged, which takes paths that predict each other."""
    return bool(np.mean(verdicts == UNSURE) < 0.5)


def with_wrong_bits(verdicts: IntArray, response: Response, board: int) -> IntArray:
    """Add the units of more than two states that follow with all bits inverted, or one stuck.

    Their own readings tell, so this needs no prediction.
    """
    numbers = np.arange(response.states[board].size)
    bits = 1 << np.arange(bits_for(numbers.size))[:, None]
    maps = np.vstack([numbers, numbers[::-1], numbers & ~bits, numbers | bits]).clip(
        max=numbers[-1]
    )
    explained = response.explained_by(board, maps)
    best = explained.max(axis=1)
    # One that is known to be faulty needs less proof of how.
    least = np.where(verdicts == STUCK, _UNLIKELY, _UNLIKELY + _IMPOSSIBLE)
    is_proved = best - explained[:, 0] > np.maximum(least, _LEAST_UNEXPLAINED * best)
    return np.where(is_proved, np.where(explained.argmax(axis=1) == 1, INVERTED, STUCK), verdicts)


def panels(aperture: Aperture) -> Iterator[tuple[Aperture, IntArray]]:
    """Nearly equal parts of a board, each with its units' numbers."""
    units = np.arange(aperture.size).reshape(aperture.rows, aperture.columns)
    most = max(_PANEL_SIDE, _PANEL_SIDE**2 // min(units.shape) // 4)
    for strip in np.array_split(units, math.ceil(aperture.rows / most)):
        for piece in np.array_split(strip, math.ceil(aperture.columns / most), axis=1):
            yield Aperture(len(piece), piece.shape[1], aperture.aspect), piece.ravel()


def _lines(aperture: Aperture) -> list[IntArray]:
    """The units of each row, and then of each column, where those are long enough to tell."""
    units = np.arange(aperture.size).reshape(aperture.rows, aperture.columns)
    return [line for line in (*units, *units.T) if line.size >= 4]


def _score(aperture: Aperture, views: Sequence[MeasuredPaths]) -> Likelihoods:
    trusted = _trusted_units(aperture, views)
    # A fade along an edge looks like a dead line, and all that line's predictions err together.
    grid = np.arange(aperture.size).reshape(aperture.rows, aperture.columns)
    doubt = np.ones((aperture.size, 1))
    for edge in grid[0], grid[-1], grid[:, 0], grid[:, -1]:
        if edge.size > 1 and trusted[edge].mean() < 0.5:
            doubt[edge] = _EXTRAPOLATION
    found = (cross_predict(aperture, one, trusted) for one in views)
    return _compare(views, [Prediction(x.means, doubt * x.variances) for x in found], trusted)


def _trusted_units(aperture: Aperture, views: Sequence[MeasuredPaths]) -> _Mask:
    """Those that may help to predict the others."""
    trusted = outside_runs = ~_silent_runs(aperture, views)
    models = [Kriging(aperture, one, trusted) for one in views]
    for done in range(ROUNDS):
        costs, misfits = _compare(views, [one.predict(trusted) for one in models], trusted)
        is_suspect = costs[HEALTHY] - costs[1:].min(axis=0) > _SUSPECT
        trusted = misfits[HEALTHY] < np.where(is_suspect, _UNLIKELY / 2, _IMPOSSIBLE)
        if done < ROUNDS // 2:
            trusted &= outside_runs
    return trusted


def _compare(
    views: Sequence[MeasuredPaths], predictions: Sequence[Prediction], trusted: _Mask
) -> Likelihoods:
    each = [_compare_one(*pair, trusted) for pair in zip(views, predictions, strict=True)]
    return Likelihoods(
        np.sum([x.costs for x in each], axis=0), np.mean([x.misfits for x in each], axis=0)
    )


def _compare_one(paths: MeasuredPaths, prediction: Prediction, trusted: _Mask) -> Likelihoods:
    parts = np.column_stack([paths.values.real, paths.values.imag])
    means, spread = prediction.means, prediction.variances + paths.variances
    # Calibrate by the errors of the trusted units, but never to less than the model says.
    errors = (parts - means) ** 2 / spread
    usual = errors[trusted].mean(axis=0) if trusted.any() else 1
    spread = spread * _INFLATION * np.maximum(usual, 1)
    of_stuck = paths.variances + _LEAK * np.mean(means**2, axis=1, keepdims=True)
    variances = np.array([spread, np.minimum(of_stuck, spread), spread])
    misfits = ((parts - _FACTORS[:, None, None] * means) ** 2 / variances).sum(axis=-1)
    return Likelihoods((misfits + np.log(variances).sum(axis=-1)) / 2, misfits)


def _verdicts(scores: Likelihoods) -> IntArray:
    costs, misfits = scores
    best = costs.argmin(axis=0)
    first, second, _ = np.sort(costs, axis=0)
    is_clear = (second - first > _CLEAR) & (np.choose(best, misfits) < _IMPOSSIBLE)
    is_proved = (costs[HEALTHY] - first > _FAULTY) & (misfits[HEALTHY] > _UNLIKELY)
    return np.where(is_clear & (is_proved | (best == HEALTHY)), best, UNSURE)


def _is_silent(views: Sequence[MeasuredPaths]) -> _Mask:
    """Whether noise alone could give each unit's paths."""
    typical = [_LEAK * np.mean(one.significance) / 2 for one in views]
    ratios = [one.significance / (1 + leak) for one, leak in zip(views, typical, strict=True)]
    return np.asarray(np.max(ratios, axis=0) < 1.5 * _UNLIKELY)


def _in_the_dark(aperture: Aperture, stuck: _Mask, lit: _Mask) -> _Mask:
    """Those with no edge to lit ones. A horn's spot fades out, but a dead block ends sharply."""
    from scipy.ndimage import binary_dilation, binary_propagation

    shape, around = (aperture.rows, aperture.columns), np.ones((3, 3), bool)
    at_edge = stuck.reshape(shape) & binary_dilation(lit.reshape(shape), around)
    return np.asarray(stuck & ~binary_propagation(at_edge, around, stuck.reshape(shape)).ravel())


def _silent_runs(aperture: Aperture, views: Sequence[MeasuredPaths]) -> _Mask:
    """Dead lines and blocks, which would otherwise predict each other and pass for a shadow."""
    from scipy.ndimage import binary_opening

    shape = aperture.rows, aperture.columns
    found = np.zeros(shape, bool)
    level = np.max([one.significance for one in views], axis=0).reshape(shape)
    quiet = level < min(_UNLIKELY + _LEAK * level.mean(), np.quantile(level, 0.9) / 8)
    for run in (1, _SHORTEST_RUN), (_SHORTEST_RUN, 1):
        found |= binary_opening(quiet, np.ones(run, bool))
    return found.ravel()
