"""How one user's field responds to each unit and each state, and how exactly that is known.

The field is linear in the paths if the states are given, and in the states if the paths are. So the
one estimator fits both, in turn.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray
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
_CERTAIN = 6  # Standard deviations.
_RESOLUTION = 1e-3  # Of the readings' size. No fit in single precision gets much closer.


class Paths(NamedTuple):
    """One board's paths, row by row, with the variances of their real and imaginary parts.

    The two differ where a power meter sees mostly what is in phase with a strong direct path.
    """

    values: ComplexArray  # (N,)
    variances: FloatArray  # (2,)

    def of(self, units: IntArray) -> "Paths":
        return Paths(self.values[units], self.variances)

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

    @cached_property
    def fields(self) -> ComplexArray:
        return predict(self.design, self.fit)

    @property
    def phasors(self) -> ComplexArray:
        """The direction in which a change of each field shows in its reading."""
        return np.exp(1j * np.angle(self.fields) * (not self.uses_phase))

    @cached_property
    def residuals(self) -> Observed:
        """What neither the fit nor a slow drift explains."""
        expected = self.fields if self.uses_phase else np.abs(self.fields)
        errors, drift = self.observed - expected, drift_basis(expected)
        return np.asarray(errors - drift @ np.linalg.lstsq(drift, errors, rcond=None)[0])

    @property
    def weights(self) -> FloatArray:
        """The inverse of each reading's variance, in each real number that it has."""
        return 1 / (self.fit.relative_noise * np.abs(self.fields) ** 2 + self.fit.noise_floor)

    @cached_property
    def explained(self) -> float:
        """The share of the variance that it would predict in new readings."""
        expected = self.fields if self.uses_phase else np.abs(self.fields)
        variance = np.var(expected + self.residuals)
        error = mean_power(self.residuals) / self.spare**2  # Generalized cross-validation.
        return float(max(1 - error / variance, 0)) if variance else 0.0

    def of_board(self, board: int) -> ComplexArray:
        """Its paths, as the estimator gave them."""
        return self._split(self.fit.paths)[board]

    def state_columns(self, board: int) -> ComplexArray:
        """The sum of the paths of the units in each state, for each reading. -> (T, S)."""
        paths, count = self.of_board(board), self.states[board].size
        return np.array(
            [
                np.bincount(row, paths.real, count) + 1j * np.bincount(row, paths.imag, count)
                for row in self.tables[board]
            ]
        )

    def state_variance(self, board: int) -> float:
        """The mean square error of its states; infinite if it cannot tell them."""
        columns = self.state_columns(board)
        information = self.weights @ np.abs(columns - columns.mean(axis=0)) ** 2 * self.spare
        values, variances = self.paths(board)
        # With one part of each path unknown, the states' other part is unknown too.
        if not information.all() or 4 * variances.max() > mean_power(values):
            return np.inf
        return float(np.mean((2 if self.uses_phase else 4) / information))

    def missed_writes(self, board: int) -> float:
        """The share of each reading that is the table's before, or 0 unless that is certain."""
        own = self.state_columns(board) @ self.states[board]
        # The table after is the control: it shares all with the one before, but for causing anything.
        change = (np.roll(own, 1) - np.roll(own, -1)) / self.phasors
        change = change if self.uses_phase else change.real
        product, size = np.vdot(change, self.residuals).real, np.vdot(change, change).real
        by_chance = np.linalg.norm(change * self.residuals)
        return 2 * product / size / self.spare if product > _CERTAIN * by_chance else 0.0

    def paths(self, board: int) -> Paths:
        """Without the estimator's shrinking, and turned so that the real part is known best."""
        turn, information = self._information(board)
        information = information * self.spare
        values = turn * self.of_board(board)
        growth = 1 + 2 / self.fit.scattered_power / information
        values = values.real * growth[0] + 1j * values.imag * growth[1]
        return Paths(values, _OPTIMISM / information)

    def _information(self, board: int) -> tuple[complex, FloatArray]:
        """A turn of the paths, and then the Fisher information on each one's two parts."""
        states, tables, weights = self.states[board], self.tables[board], self.weights
        shares = np.array([np.bincount(row, minlength=states.size) for row in tables])
        shares = shares / tables.shape[1]
        total = weights @ shares @ np.abs(states) ** 2
        # What a unit reflects on average says nothing of its path, since the direct path takes it.
        means = self._split(self.design.adjoint(weights + 0j))[board] / weights.sum()
        varying = max(1 - weights.sum() * mean_power(means) / (total or 1), 0.01)
        if self.uses_phase:
            return 1, varying * np.array([total, total])
        skew = (weights / self.phasors**2) @ shares @ states**2
        parts = varying * np.array([total + abs(skew), total - abs(skew)]) / 2
        return np.exp(0.5j * np.angle(skew)), np.maximum(parts, 1e-6 * total)

    def _split(self, values: ComplexArray) -> list[ComplexArray]:
        return np.split(values, np.cumsum([one.shape[1] for one in self.tables])[:-1])

    @cached_property
    def spare(self) -> float:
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
        squares = np.abs(response.residuals) ** 2 / (1 + response.uses_phase) / response.spare
        terms = np.column_stack([powers, np.ones_like(powers)])
        slope = np.linalg.lstsq(terms * weights[:, None], squares * weights, rcond=None)[0][0]
        mean = squares.mean() + _RESOLUTION**2 * powers.mean()
        relative = np.clip(slope, 0, (1 - _LEAST_VARIANCE) * mean / powers.mean())
        floor = mean - relative * powers.mean()
        fit = replace(response.fit, relative_noise=float(relative), noise_floor=float(floor))
        response = replace(response, fit=descend(response.design, response.observed, fit))
    return response


def _with_measured_states(response: Response) -> Response:
    boards = range(len(response.tables))
    for _ in range(_TURNS):
        columns = np.hstack([response.state_columns(board) for board in boards])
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
