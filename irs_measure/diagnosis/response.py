"""How one user's field responds to each unit and each state, and how exactly that is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_hw.layout import Table
from irs_measure.learning.model import (
    ChannelFit,
    Design,
    Observed,
    drift_basis,
    mean_power,
    predict,
)

_OPTIMISM = 1.25  # Stuck cells' paths scatter so much more than the Fisher information says.
_OVERFITTING = 1.15  # Phase retrieval fits noise better than its unknowns suggest.
_STRETCH_OPTIMISM = 4  # The noise in the paths looks like information on a stretch.
_STEP = 0.05  # Of a stretch, for its slope.


class MeasuredPaths(NamedTuple):
    """One board's paths, row by row, with the variances of their real and imaginary parts.

    The two differ where a power meter sees mostly what is in phase with a strong direct path.
    """

    values: ComplexArray  # (N,)
    variances: FloatArray  # (2,)

    def of(self, units: IntArray) -> "MeasuredPaths":
        return MeasuredPaths(self.values[units], self.variances)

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
        spare = max(1 - (1 if self.uses_phase else _OVERFITTING) * (1 - self.spare), 0.01)
        error = mean_power(self.residuals) / spare**2  # Generalized cross-validation.
        return float(max(1 - error / variance, 0)) if variance else 0.0

    def of_board(self, board: int) -> ComplexArray:
        """Its paths, as the estimator gave them."""
        return self._split(self.fit.paths)[board]

    def state_columns(self, board: int) -> ComplexArray:
        """The sum of the paths of the units in each state, for each reading. -> (T, S)."""
        paths, count = self.of_board(board), self.states[board].size
        return np.array([_sums(row, paths, count) for row in self.tables[board]])

    def stretched(self, board: int, factor: complex) -> tuple[ComplexArray, ComplexArray]:
        """Other paths and states, which give the same field in phase with the direct path.

        The states become s + factor conj(s), which turns a circle into an ellipse. Beside a strong
        direct path, a power meter can hardly tell the two.
        """
        paths, states = self.of_board(board), self.states[board]
        mirrored = np.exp(2j * np.angle(self.fields.mean())) * np.conj(factor * paths)
        return (paths - mirrored) / (1 - abs(factor) ** 2), states + factor * states.conj()

    def stretch(self, board: int) -> Callable[[complex], ComplexArray]:
        """How each reading's field changes with the `factor` of `stretched`."""
        columns, states = self.state_columns(board), self.states[board]
        turn = np.exp(2j * np.angle(self.fields.mean()))

        def change(factor: complex) -> ComplexArray:
            new = (columns - turn * np.conj(factor * columns)) @ (states + factor * states.conj())
            return np.asarray(new / (1 - abs(factor) ** 2) - columns @ states)

        return change

    def state_variance(self, board: int) -> float:
        """The mean square error of its states."""
        columns = self.state_columns(board)
        information = self.weights @ np.abs(columns - columns.mean(axis=0)) ** 2
        with np.errstate(divide="ignore"):
            variance = np.mean((2 if self.uses_phase else 4) / information)
            for step in () if self.uses_phase else (_STEP, 1j * _STEP):
                slope = (self.stretch(board)(step) / self.phasors).real / _STEP
                variance += _STRETCH_OPTIMISM / (self.weights @ (slope - slope.mean()) ** 2)
        return float(variance / self.spare**2)

    def explained_by(self, board: int, maps: IntArray) -> FloatArray:
        """The chi-square that each unit would explain if its state s acted as maps[m, s].

        (M, S) -> (N, M).
        """
        rows = slice(readings_of_two_states([self.tables[board]]), None)  # Two tell no maps apart.
        states, phasors, weights = self.states[board], self.phasors[rows], self.weights[rows]
        found = []
        for path, column in zip(self.of_board(board), self.tables[board][rows].T, strict=True):
            own = path * states[column] / phasors
            left = self.residuals[rows] / self.spare + (own if self.uses_phase else own.real)
            shares = np.bincount(column, weights, states.size)
            centred = states[maps] - (states[maps] @ shares / shares.sum())[:, None]
            gradient = centred.conj() @ _sums(column, weights * left * phasors, states.size)
            total, skew = np.abs(centred) ** 2 @ shares + 1e-9 * shares.sum(), np.zeros(1)
            if not self.uses_phase:
                total, skew = (
                    total / 2,
                    centred**2 @ _sums(column, weights / phasors**2, states.size) / 2,
                )
            gain = total * np.abs(gradient) ** 2 - (skew * gradient**2).real
            found.append(gain / (total**2 - 0.99 * np.abs(skew) ** 2))
        return np.array(found) * self.spare

    def paths(self, board: int) -> MeasuredPaths:
        """Without the estimator's shrinking, and turned so that the real part is known best."""
        turn, information = self._information(board)
        information = information * self.spare
        values = turn * self.of_board(board)
        growth = 1 + 2 / self.fit.scattered_power / information
        values = values.real * growth[0] + 1j * values.imag * growth[1]
        return MeasuredPaths(values, _OPTIMISM / information)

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


def _sums(bins: Table, values: Observed, count: int) -> ComplexArray:
    return np.bincount(bins, values.real, count) + 1j * np.bincount(bins, values.imag, count)


def readings_of_two_states(tables: list[Table]) -> int:
    """How many at the start have only two states on each board."""
    firsts = [np.sort(np.unique(one, return_index=True)[1]) // one.shape[1] for one in tables]
    return min((int(one[2]) for one in firsts if one.size > 2), default=len(tables[0]))


def standardized(states: ComplexArray) -> ComplexArray:
    """With mean 0 and variance 1. Two states become exactly real, which the estimator can use."""
    if states.size == 2:
        return np.array([1, -1], complex)
    return np.asarray((states - states.mean()) / (states.std() or 1), complex)
