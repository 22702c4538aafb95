"""A user's paths as a few wavefronts and a random rest, from fewer readings than units.

Given a reading's phase, its amplitude is linear in the paths, so a Gaussian prior makes the fit one
regression. The fit goes round: regress, drop and add wavefronts, and give each reading the phase
that all the others predict for it (expectation propagation). Complex readings bring their phase.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.model import USUAL_NOISE, Estimate, Front, Values, drifts
from irs_measure.learning.wavefronts import Aperture

Matrix = NDArray[np.complex64]

_TERMS = 5  # A wavefront's own gain, and one for each term of its shape.
_LEEWAY = 0.1  # How far those let its phase and size vary over the board, as a share of its power.
_SHORTLIST = 24
# The evidence that a wavefront needs, in nats beyond the logarithm of the board's directions.
_TO_ADD, _TO_STAY = 5.0, 4.0
_CAUTION = 0.1  # Shrinks a new wavefront, since the best of many is partly luck.
_USUAL_FLOOR = 0.01  # Of the power that random tables give.
_PRIOR_READINGS = 4  # The weight of the usual noise and floor against what is seen.


class _Linear(NamedTuple):
    """Readings as values = turns * fields + error, or for amplitudes the real part of that."""

    values: Values
    turns: ComplexArray
    blur: FloatArray  # The variance that an unsure phase adds.


def regress(
    reflections: Matrix,
    values: Values,
    apertures: Sequence[Aperture],
    before: Estimate | None,
    rounds: int,
) -> Estimate:
    """The mean of the posterior, going on from `before`. (T, N), (T,); N is over all `apertures`.

    A first fit of amplitudes needs tables that are alike, so that their fields are nearly in phase.
    """
    problem = _Problem(reflections, values, apertures)
    estimate = before or _flat(values, reflections.shape[1])
    expected = estimate.direct + reflections @ estimate.paths.astype(np.complex64)
    doubts = np.full(len(values), estimate.doubt)
    for left in reversed(range(rounds)):
        posterior = _Posterior(problem, _linearize(values, expected, doubts), estimate)
        expected, doubts = posterior.left_out()
        estimate = replace(posterior.mean(), doubt=float(np.median(doubts)))
        if left:
            # A new wavefront needs one more round to prove itself.
            estimate = posterior.with_better_prior(estimate, search=left > 1)
    return estimate


def _flat(values: Values, units: int) -> Estimate:
    power = float(np.mean(np.abs(values) ** 2))
    return Estimate(
        direct=complex(values.mean()),
        paths=np.zeros(units, complex),
        rest=power / 2 / units,
        doubt=power / 8,
        floor=_USUAL_FLOOR * power / 2,
    )


def _linearize(values: Values, expected: ComplexArray, doubts: FloatArray) -> _Linear:
    """Gaussian readings that tell as much as the true ones, about fields that are `expected`."""
    if np.iscomplexobj(values):
        return _Linear(values, np.ones(len(values), complex), np.zeros(len(values)))
    # On the circle of its amplitude, a field's phase has a von Mises law. Its mean cosine is a
    # ratio of Bessel functions, which this fraction follows closely; its slope is the variance.
    size = np.abs(expected)
    sureness = values * size / doubts
    root = np.hypot(sureness, 1.5)
    along = values * sureness / (0.5 + root)
    variance = np.minimum(values**2 * (0.5 + 2.25 / root) / (0.5 + root) ** 2, 0.8 * doubts)
    weight = doubts / (doubts - variance)
    turns = np.exp(-1j * np.angle(expected))
    return _Linear(size + weight * (along - size), turns, weight * variance)


class _Problem:
    """What stays the same from round to round."""

    def __init__(self, reflections: Matrix, values: Values, apertures: Sequence[Aperture]) -> None:
        self.reflections, self.apertures = reflections, apertures
        ends = np.cumsum([one.size for one in apertures])
        self.spans = [slice(end - one.size, end) for end, one in zip(ends, apertures, strict=True)]
        self.powers = np.abs(values) ** 2
        plain = reflections if reflections.imag.any() else reflections.real.copy()
        self.gram = plain @ plain.conj().T
        self.drift = np.pad(drifts(values) @ drifts(values).conj().T, (0, 1))
        self.parts = 2 if np.iscomplexobj(values) else 1  # The real numbers in a reading.

    def seen(self, fields: ComplexArray) -> Values:
        return fields if self.parts == 2 else fields.real

    def fields(self, board: int, paths: ComplexArray) -> Matrix:
        """Of paths on one board. (its units, C) -> (T, C)."""
        return self.reflections[:, self.spans[board]] @ paths.astype(np.complex64)

    def basis(self, front: Front) -> ComplexArray:
        """The wavefront, and its changes by each term. -> (its board's units, 5)."""
        aperture = self.apertures[front.board]
        return aperture.waves(front.shape)[:, None] * np.insert(aperture.terms, 0, 1, axis=1)


class _Posterior:
    """One regression, in its T x T form. Covariances are those of a real or an imaginary part.

    Amplitudes leave the common phase open, and a fit would misuse that freedom to grow. So they
    get one more row, which says that on the whole the fields have the phases that were assumed.
    """

    def __init__(self, problem: _Problem, linear: _Linear, prior: Estimate) -> None:
        self._problem, self._linear, self._prior = problem, linear, prior
        self._pin = (problem.parts == 1) * 1j * problem.powers / problem.powers.sum()
        self._bases = [problem.basis(front) for front in prior.fronts]
        fields = map(problem.fields, [front.board for front in prior.fronts], self._bases)
        self._columns = self._rows(np.hstack([np.ones((self._pin.size, 1), np.complex64), *fields]))
        of_fronts = np.outer([one.power for one in prior.fronts], [1] + [_LEEWAY] * (_TERMS - 1))
        variances = np.append(4 * problem.powers.mean(), of_fronts) / 2

        self._white = self._rows(self._rows(prior.rest / 2 * problem.gram).conj().T)
        self._kernel = self._white + (self._columns * variances) @ self._columns.conj().T
        self._errors = prior.noise * problem.powers + prior.floor
        covariance = problem.seen(self._kernel) + problem.drift
        covariance[np.diag_indices_from(covariance)] += np.append(
            self._errors + linear.blur, self._errors.mean()
        )
        self._inverse = np.linalg.inv(covariance)
        self._precisions = self._inverse.diagonal().real[:-1]
        self._dual = self._inverse[:, :-1] @ linear.values

        self._misfit = np.vdot(self._dual[:-1], linear.values).real
        self._gains = variances * (self._dual @ self._columns.conj())
        pulls = (self._dual[:-1].conj() + self._dual[-1] * self._pin) * linear.turns
        self._rough = prior.rest / 2 * (pulls.astype(np.complex64) @ problem.reflections).conj()

    def _rows(self, fields: ComplexArray) -> ComplexArray:
        """Fields as the regression sees them. (T, C) -> (T + 1, C)."""
        rows = np.empty((len(fields) + 1, fields.shape[1]), complex)
        rows[-1] = self._pin @ np.multiply(self._linear.turns[:, None], fields, out=rows[:-1])
        return rows

    def mean(self) -> Estimate:
        smooth = np.zeros(self._rough.size, complex)
        for number, front in enumerate(self._prior.fronts):
            smooth[self._problem.spans[front.board]] += self._bases[number] @ self._gains_of(number)
        direct = complex(self._gains[0])
        return replace(self._prior, direct=direct, paths=smooth + self._rough, smooth=smooth)

    def left_out(self) -> tuple[ComplexArray, FloatArray]:
        """Each reading's field, and its variance, as all the other readings predict them."""
        kernel = self._kernel[:-1]
        own = np.einsum("ij,ij->i", kernel, self._inverse[:-1].conj()) / self._precisions
        expected = (kernel @ self._dual - own * self._dual[:-1]) * self._linear.turns.conj()
        doubts = 1 / self._precisions - self._errors - self._linear.blur
        return expected, np.maximum(doubts, 0.1 * self._errors)

    def with_better_prior(self, mean: Estimate, *, search: bool) -> Estimate:
        """Each variance becomes the power that it explains, per number that it determines."""
        prior, problem = self._prior, self._problem
        misses, precisions = np.abs(self._dual[:-1]) ** 2, problem.parts * self._precisions

        def updated(now: float, weights: FloatArray, usual: float) -> float:
            explained = now**2 * (misses @ weights) + _PRIOR_READINGS * usual
            return float(explained / (now * (precisions @ weights) + _PRIOR_READINGS))

        determined = problem.parts * np.vdot(problem.seen(self._white), self._inverse).real
        rest = (2 * _power(self._rough) + 0.5 * prior.rest) / (determined + 0.5)
        fronts = self._survivors()
        for board in range(len(problem.apertures) if search else 0):
            front, evidence = self._newcomer(board)
            if evidence > _TO_ADD:
                fronts.append(front)
                rest *= max(np.exp(-2 * evidence / misses.size / problem.parts), 0.3)
        return replace(
            mean,
            fronts=fronts,
            rest=rest,
            noise=updated(prior.noise, problem.powers, USUAL_NOISE),
            floor=updated(prior.floor, np.ones(misses.size), _USUAL_FLOOR * _power(mean.paths)),
        )

    def _survivors(self) -> list[Front]:
        """The wavefronts that the readings still call for, each moved to where it fits best."""
        fronts = []
        pulls, curvatures = self._likelihoods(self._columns[:, 1::_TERMS])
        for number, front in enumerate(self._prior.fronts):
            variance = front.power / 2
            mean = variance * pulls[number]
            spread = variance * np.eye(2) - variance**2 * curvatures[number]
            explained = mean @ np.linalg.solve(spread, mean)
            if self._evidence(front.board, explained / (explained + self._misfit)) > _TO_STAY:
                gain, *changes = self._gains_of(number)
                shape = front.shape + np.clip(np.imag(changes / gain), -1, 1)
                fronts.append(Front(front.board, shape, abs(gain) ** 2 + np.trace(spread)))
        return fronts

    def _newcomer(self, board: int) -> tuple[Front, float]:
        """The wavefront that explains the most of the rest on one board, and its evidence."""
        aperture = self._problem.apertures[board]
        shapes = aperture.strongest(self._rough[self._problem.spans[board]], _SHORTLIST)
        fields = self._problem.fields(board, aperture.waves(shapes).T)
        pulls, curvatures = self._likelihoods(self._rows(fields))
        ridges = _CAUTION * np.trace(curvatures, axis1=1, axis2=2) + np.finfo(np.float32).tiny
        gains = np.linalg.solve(curvatures + ridges[:, None, None] * np.eye(2), pulls[..., None])
        shares = (gains[..., 0] * pulls).sum(axis=1) / self._misfit
        best = shares.argmax()
        return Front(board, shapes[best], _power(gains[best])), self._evidence(board, shares[best])

    def _likelihoods(self, columns: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The slope and curvature of the log-likelihood in each column's gain, by its two parts.

        (T + 1, C) -> (C, 2), (C, 2, 2).
        """
        pairs = self._problem.seen(columns[..., None] * [1, 1j])
        weighed = (self._inverse @ pairs.reshape(len(pairs), -1)).reshape(pairs.shape)
        curvatures = pairs.conj().transpose(1, 2, 0) @ weighed.swapaxes(0, 1)
        return np.tensordot(self._dual.conj(), pairs, 1).real, curvatures.real

    def _evidence(self, board: int, share: float) -> float:
        """For a wavefront that takes this share off the misfit, when the noise is not known."""
        numbers = self._problem.parts * self._pin.size
        directions = self._problem.apertures[board].size
        return float(-numbers / 2 * np.log1p(-min(share, 0.999)) - np.log(directions))

    def _gains_of(self, front: int) -> ComplexArray:
        return self._gains[1 + _TERMS * front :][:_TERMS]


def _power(paths: Values) -> float:
    return float(np.vdot(paths, paths).real)
