"""What a table is chosen for: a value, and its gradient, over the fields that users receive.

Fields are complex amplitudes, (..., K, M), for K users and the M antennas that send to them. Under
maximum-ratio transmission a user's power is the squared norm of its row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray

_TINY = 1e-60  # Keeps the logarithm of a user who receives nothing finite.
_SOFT_MINIMUM_ORDER = 10
_LEAK_COST = 100
_STEP = 1e-3  # Of a finite difference, in single precision.


class Objective(Protocol):
    """A function of the users' fields that is to be raised."""

    def value(self, fields: ComplexArray) -> FloatArray:
        """The power that would do as well if every user had it. (..., K, M) -> (...)."""

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        """The direction in which the value rises fastest, of any length. It has their shape."""


@dataclass(frozen=True)
class SumRate:
    """The sum of log(1 + power / noise). A noise of 0 stands for users who are far above it.

    With `weights`, one for each user, it is their weighted sum.
    """

    noise: float = 0.0
    weights: tuple[float, ...] | None = None

    def value(self, fields: ComplexArray) -> FloatArray:
        if not self.noise:
            return np.exp(self._mean(np.log(_powers(fields))))
        return self.noise * np.expm1(self._mean(np.log1p(_powers(fields) / self.noise)))

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        gradient = fields / (_powers(fields) + self.noise)[..., None]
        return gradient if self.weights is None else gradient * self._shares[:, None]

    @cached_property
    def _shares(self) -> FloatArray:
        return np.divide(self.weights or 1, np.sum(self.weights or 1))

    def _mean(self, rates: FloatArray) -> FloatArray:
        return rates.mean(axis=-1) if self.weights is None else rates @ self._shares


@dataclass(frozen=True)
class WeakestUser:
    """The lowest power of any user.

    With `weights`, above 0, each user is to get power in proportion to its own.
    """

    weights: tuple[float, ...] | None = None

    def value(self, fields: ComplexArray) -> FloatArray:
        return (_powers(fields) / self._shares).min(axis=-1)

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        """That of a soft minimum, the mean of the powers to the -10, which has no corners."""
        powers = _powers(fields)
        served = powers / self._shares
        urgency = (served.min(axis=-1, keepdims=True) / served) ** _SOFT_MINIMUM_ORDER
        return fields * (urgency / powers)[..., None]

    @cached_property
    def _shares(self) -> FloatArray:
        return np.divide(self.weights or 1, np.max(self.weights or 1))


@dataclass(frozen=True, eq=False)
class Nulling:
    """An objective of the users `served` alone, less what leaks to the users `nulled`.

    Its value is S / (1 + 100 L / S), for that objective's value S and the mean leak L. So a leak
    20 dB under the others costs 3 dB, and one 40 dB under them next to nothing. Users who are
    in neither list do not count.
    """

    wanted: Objective
    served: IntArray
    nulled: IntArray

    def value(self, fields: ComplexArray) -> FloatArray:
        wanted = self.wanted.value(fields[..., self.served, :])
        return wanted / (1 + self._leak(fields) / wanted)

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        served = fields[..., self.served, :]
        wanted, leak = (x[..., None, None] for x in (self.wanted.value(served), self._leak(fields)))
        rising = self.wanted.gradient(served)
        # Its length is open, and follows from how the value grows if all fields do.
        growth = self.wanted.value(served * (1 + _STEP))[..., None, None] / wanted - 1
        along = (rising.conj() * served).real.sum(axis=(-2, -1), keepdims=True) + _TINY
        rising = rising * growth / (2 * _STEP * along)
        gradient = np.zeros(fields.shape, complex)
        gradient[..., self.served, :] = rising * (wanted + 2 * leak)
        gradient[..., self.nulled, :] = -self._cost * fields[..., self.nulled, :]
        return np.asarray(gradient / wanted, complex)

    @property
    def _cost(self) -> float:
        return _LEAK_COST / max(self.nulled.size, 1)

    def _leak(self, fields: ComplexArray) -> FloatArray:
        return self._cost * _powers(fields[..., self.nulled, :]).sum(axis=-1)


def _powers(fields: ComplexArray) -> FloatArray:
    return np.square(np.abs(fields), dtype=float).sum(axis=-1) + _TINY
