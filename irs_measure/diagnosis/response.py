"""How one user's field responds to each unit and each state, and how exactly that is known.

The field is linear in the paths if the states are given, and in the states if the paths are. So the
one estimator fits both, in turn.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.layout import Table
from irs_measure.learning.descent import descend
from irs_measure.learning.model import (
    ChannelFit,
    Design,
    Observed,
    drift_basis,
    mean_power,
    predict,
)
from irs_measure.learning.selection import fit_at_once

_TURNS = 4  # Between states and paths. More move no state by a degree.
# Of the mean variance. The fit bends to the quietest readings, so they seem better than they are.
_LEAST_VARIANCE = 0.2
_OPTIMISM = 1.25  # Stuck cells' paths scatter so much more than the Fisher information says.
_RESOLUTION = 1e-3  # Of the readings' size. No fit in single precision gets much closer.


class Paths(NamedTuple):
    """One board's paths, row by row, with the variances of their real and imaginary parts.

    The two differ where a power meter sees mostly what is in phase with a strong direct path.
    """

    values: ComplexArray  # (N,)
    variances: FloatArray  # (2,)

    @property
    def significance(self) -> FloatArray:
        """Each path's chi-square against no path at all. Its mean then is at most 2."""
        return self.values.real**2 / self.variances[0] + self.values.imag**2 / self.variances[1]


@dataclass(frozen=True, eq=False)
class Response:
    """A fit of one user's T readings. Each board's states have mean 0 and variance 1."""

    tables: list[Table]  # For each board, (T, its units).
    observed: Observed
    states: list[ComplexArray]
    design: Design
    fit: ChannelFit

    @property
    def uses_phase(self) -> bool:
        return np.iscomplexobj(self.observed)

    @property
    def fields(self) -> ComplexArray:
        return predict(self.design, self.fit)

    @property
    def phasors(self) -> ComplexArray:
        """The direction in which a change of each field shows in its reading."""
        return np.exp(1j * np.angle(self.fields) * (not self.uses_phase))

    @property
    def residuals(self) -> Observed:
        """What neither the fit nor a slow drift explains."""
        expected = self.fields if self.uses_phase else np.abs(self.fields)
        errors, drift = self.observed - expected, drift_basis(expected)
        return np.asarray(errors - drift @ np.linalg.lstsq(drift, errors, rcond=None)[0])

    @property
    def weights(self) -> FloatArray:
        """The inverse of each reading's variance, in each real number that it has."""
        return 1 / (self.fit.relative_noise * np.abs(self.fields) ** 2 + self.fit.noise_floor)

    @property
    def explained(self) -> float:
        """The share of the variance that it would predict in new readings."""
        expected = self.fields if self.uses_phase else np.abs(self.fields)
        variance = np.var(expected + self.residuals)
        error = mean_power(self.residuals) / self._spare() ** 2  # Generalized cross-validation.
        return float(max(1 - error / variance, 0)) if variance else 0.0

    def of_board(self, board: int) -> ComplexArray:
        """Its paths, as the estimator gave them."""
        ends = np.cumsum([one.shape[1] for one in self.tables])
        return np.split(self.fit.paths, ends[:-1])[board]

    def paths(self, board: int) -> Paths:
        """Without the estimator's shrinking, and turned so that the real part is known best."""
        turn, information = self._information(board)
        information = information * self._spare()
        values = turn * self.of_board(board)
        growth = 1 + 2 / self.fit.scattered_power / information
        values = values.real * growth[0] + 1j * values.imag * growth[1]
        return Paths(values, _OPTIMISM / information)

    def _information(self, board: int) -> tuple[complex, FloatArray]:
        """A turn of the paths, and then the Fisher information on each one's two parts."""
        reflections = self.states[board][self.tables[board]]
        reflections -= reflections.mean()
        weights = self.weights
        total = weights @ np.mean(np.abs(reflections) ** 2, axis=1)
        if self.uses_phase:
            return 1, np.array([total, total])
        skew = (weights / self.phasors**2) @ np.mean(reflections**2, axis=1)
        parts = np.array([total + abs(skew), total - abs(skew)]) / 2
        return np.exp(0.5j * np.angle(skew)), np.maximum(parts, 1e-6 * total)

    def _spare(self) -> float:
        """The share of the numbers that were read which the fit has not used up."""
        ridge, used = 2 / self.fit.scattered_power, 0.0
        for board, (tables, states) in enumerate(zip(self.tables, self.states, strict=True)):
            information = self._information(board)[1]
            used += tables.shape[1] * np.sum(information / (information + ridge))
            used += 2 * (states.size - 2)
        return max(1 - used / len(self.observed) / (1 + self.uses_phase), 0.05)


def fit_response(tables: list[Table], observed: Observed, states: list[ComplexArray]) -> Response:
    """From the `states` that are described, which may be far from the true ones."""
    states = list(map(standardized, states))
    starts = [_at_once(tables, observed, states, len(observed))]
    if max(one.size for one in states) > 2:
        # Any two states differ only by a factor, so readings of two need no description.
        starts.append(_at_once(tables, observed, states, _readings_of_two_states(tables)))
        starts = list(map(_with_measured_states, starts))
    return max(map(_with_measured_noise, starts), key=lambda one: (one.uses_phase, one.explained))


def standardized(states: ComplexArray) -> ComplexArray:
    """With mean 0 and variance 1. Two states become exactly real, which the estimator can use."""
    if states.size == 2:
        return np.array([1, -1], complex)
    return np.asarray((states - states.mean()) / (states.std() or 1), complex)


def _design(tables: list[Table], states: list[ComplexArray]) -> Design:
    return Design.of(np.hstack(tables), states, [one.shape[1] for one in tables])


def _readings_of_two_states(tables: list[Table]) -> int:
    """How many at the start have only two states on each board."""
    firsts = [np.sort(np.unique(one, return_index=True)[1]) // one.shape[1] for one in tables]
    return min((int(one[2]) for one in firsts if one.size > 2), default=len(tables[0]))


def _at_once(
    tables: list[Table], observed: Observed, states: list[ComplexArray], readings: int
) -> Response:
    design = _design(tables, states)
    fits = fit_at_once(design[:readings], observed[:readings])
    observed = observed if fits.uses_phase else np.abs(observed)
    return Response(tables, observed, states, design, fits.best)


def _with_measured_noise(response: Response) -> Response:
    """The estimator starts from a usual meter. Fit again, with the noise that this one shows."""
    for _ in range(2):
        powers, weights = np.abs(response.fields) ** 2, response.weights
        squares = np.abs(response.residuals) ** 2 / (1 + response.uses_phase) / response._spare()
        terms = np.column_stack([powers, np.ones_like(powers)])
        slope = np.linalg.lstsq(terms * weights[:, None], squares * weights, rcond=None)[0][0]
        mean = squares.mean() + _RESOLUTION**2 * powers.mean()
        relative = np.clip(slope, 0, (1 - _LEAST_VARIANCE) * mean / powers.mean())
        floor = mean - relative * powers.mean()
        fit = replace(response.fit, relative_noise=float(relative), noise_floor=float(floor))
        response = replace(response, fit=descend(response.design, response.observed, fit))
    return response


def state_columns(response: Response, board: int) -> ComplexArray:
    """The sum of the paths of the units in each state, for each reading. -> (T, S)."""
    tables, count = response.tables[board], response.states[board].size
    bins = (tables + count * np.arange(len(tables))[:, None]).ravel()
    paths = np.tile(response.of_board(board), len(tables))
    real, imaginary = (np.bincount(bins, x, count * len(tables)) for x in (paths.real, paths.imag))
    return np.asarray(real + 1j * imaginary, complex).reshape(-1, count)


def _with_measured_states(response: Response) -> Response:
    boards = range(len(response.tables))
    for turn in range(_TURNS):
        columns = np.hstack([state_columns(response, board) for board in boards])
        design = Design(np.array([columns.real, columns.imag], np.float32), 1.0)
        # The prior is as wide as the states are large, and centred on the present ones.
        old = np.concatenate(response.states)
        start = replace(response.fit, paths=old, wavefront_paths=old, scattered_power=1.0)
        fit = descend(design, response.observed, start)

        direct, states, paths = fit.direct, [], []
        ends = np.cumsum([one.size for one in response.states])
        for board, new in zip(boards, np.split(fit.paths, ends[:-1]), strict=True):
            states.append(standardized(new))
            paths.append(response.of_board(board) * np.vdot(states[-1], new) / new.size)
            direct += new.mean() * response.of_board(board).sum()
        start = replace(response.fit, direct=direct, paths=np.concatenate(paths))
        design = _design(response.tables, states)
        fit = descend(design, response.observed, start)
        response = replace(response, states=states, design=design, fit=fit)
    return response
