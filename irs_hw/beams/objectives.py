"""What a table is chosen for: a value, and its gradient, over the fields that users receive.

Fields are complex amplitudes, (..., K, M), for K users and the M antennas that send to them. Under
maximum-ratio transmission a user's power is the squared norm of its row.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

_TINY = 1e-60  # Keeps the logarithm of a user who receives nothing finite.
_SOFT_MINIMUM_ORDER = 10


class Objective(Protocol):
    """A function of the users' fields that is to be raised."""

    def value(self, fields: ComplexArray) -> FloatArray:
        """The power that would do as well if every user had it. (..., K, M) -> (...)."""

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        """The direction in which the value rises fastest, of any length. It has their shape."""


@dataclass(frozen=True)
class SumRate:
    """The sum of log(1 + power / noise). A noise of 0 stands for users who are far above it."""

    noise: float = 0.0

    def value(self, fields: ComplexArray) -> FloatArray:
        if not self.noise:
            return np.exp(np.log(_powers(fields)).mean(axis=-1))
        return self.noise * np.expm1(np.log1p(_powers(fields) / self.noise).mean(axis=-1))

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        return fields / (_powers(fields) + self.noise)[..., None]


@dataclass(frozen=True)
class WeakestUser:
    """The lowest power of any user."""

    def value(self, fields: ComplexArray) -> FloatArray:
        return _powers(fields).min(axis=-1)

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        """That of a soft minimum, the mean of the powers to the -10, which has no corners."""
        powers = _powers(fields)
        weights = (powers.min(axis=-1, keepdims=True) / powers) ** _SOFT_MINIMUM_ORDER
        return fields * (weights / powers)[..., None]


def _powers(fields: ComplexArray) -> FloatArray:
    return np.square(np.abs(fields), dtype=float).sum(axis=-1) + _TINY
