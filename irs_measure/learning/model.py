"""The model that every fit shares: field = direct + design @ paths, for each reading.

A unit is a cell, or a group of cells that switch together. Shapes are for T readings and N units.
Equation numbers here and in the other fits are those of docs/estimator.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray

Observed = NDArray[Any]
"""What one user read, (T,): real amplitudes, or complex ones if their phase is to be used."""

USUAL_NOISE = (0.5 * np.log(10) / 20) ** 2
"""The relative variance of an amplitude that is read to 0.5 dB."""

_DRIFT = 0.12  # The usual drift over half a run: 1 dB, or 7 degrees. Higher terms are smaller.
_DRIFT_TERMS = 3  # A slope, a bow and an S.
_CACHED_NUMBERS = 1 << 17  # So many fit a processor's cache.
_MAX_FLOATS = 1 << 22  # A larger design keeps a byte for each number, to save memory.


class Wavefront(NamedTuple):
    """A wavefront on one board, equation (3)."""

    board: int
    shape: FloatArray  # (4,), as in `Aperture`.
    power: float  # Of each unit's path.


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFit:
    """One user's channel, with the prior and the noise that a later fit starts from."""

    direct: complex
    paths: ComplexArray  # (N,)
    scattered_power: float  # Of the part of a unit's path that is in no wavefront.
    wavefronts: Sequence[Wavefront] = ()
    wavefront_paths: ComplexArray | complex = 0  # Their part of `paths`.
    relative_noise: float = USUAL_NOISE  # Equation (2).
    noise_floor: float = 0.0
    prediction_variance: float = 0.0  # Of the amplitude under a table that it has not seen.
    left_out: ComplexArray | None = None  # Each regressed reading, as all the others predict it.


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrix: what each unit reflected in each reading, (T, N)."""

    parts: NDArray[Any]  # (1 or 2, T, N): the real part, and the imaginary one if there is any.
    step: float  # What 1 stands for in `parts`.

    @classmethod
    def of(
        cls, tables: NDArray[np.uint8], states: Sequence[ComplexArray], counts: Sequence[int]
    ) -> Self:
        """From tables, (T, N), and each board's states and number of units."""
        takes = [np.real, np.imag] if any(each.imag.any() for each in states) else [np.real]
        is_large = tables.size > _MAX_FLOATS
        step = max(np.abs(each).max() for each in states) / 127 if is_large else 1.0
        parts = np.empty((len(takes), *tables.shape), np.int8 if is_large else np.float32)
        for each, end, count in zip(states, np.cumsum(counts), counts, strict=True):
            levels = np.array([take(each) for take in takes]) / step
            levels = (levels.round() if is_large else levels).astype(parts.dtype)
            for part, level in zip(parts, levels, strict=True):
                part[:, end - count : end] = level[tables[:, end - count : end]]
        return cls(parts, float(step))

    @property
    def units(self) -> int:
        return int(self.parts.shape[2])

    @property
    def is_real(self) -> bool:
        return len(self.parts) == 1

    def __len__(self) -> int:
        return int(self.parts.shape[1])

    def __getitem__(self, readings: slice | NDArray[np.bool_]) -> "Design":
        if isinstance(readings, slice):
            return Design(self.parts[:, readings], self.step)
        return self if readings.all() else Design(self.parts.compress(readings, 1), self.step)

    def dense(self) -> NDArray[np.complex64]:
        imaginary = np.complex64(0) if self.is_real else np.complex64(1j) * self.parts[1]
        return np.asarray((self.parts[0] + imaginary) * np.float32(self.step), np.complex64)

    def apply(self, paths: ComplexArray) -> ComplexArray:
        """design @ paths. (N,) -> (T,)."""
        fields, pairs = np.zeros(len(self), complex), _real_pairs(paths)
        for factor, rows, block in self._blocks():
            fields[rows] += factor * (block @ pairs).view(np.complex64)[:, 0]
        return fields

    def adjoint(self, fields: ComplexArray) -> ComplexArray:
        """design^H @ fields. (T,) -> (N,)."""
        paths, pairs = np.zeros(self.units, complex), _real_pairs(fields)
        for factor, rows, block in self._blocks():
            real, imaginary = pairs[rows].T @ block
            paths += factor.conjugate() * (real + 1j * imaginary)
        return paths

    def _blocks(self) -> Iterator[tuple[complex, slice, NDArray[np.float32]]]:
        """Bytes become floats a few rows at a time, which then stay in the cache."""
        is_float = self.parts.dtype == np.float32
        count = len(self) if is_float else max(1, _CACHED_NUMBERS // self.units)
        for factor, part in zip((self.step + 0j, self.step * 1j), self.parts, strict=False):
            for first in range(0, len(self), count):
                rows = slice(first, first + count)
                yield factor, rows, part[rows].astype(np.float32, copy=False)


def predict(design: Design, fit: ChannelFit) -> ComplexArray:
    """The field of each reading, equation (1). -> (T,)."""
    return fit.direct + design.apply(fit.paths)


def prediction_error(
    design: Design, observed: Observed, fit: ChannelFit, *, phase: bool = False
) -> float:
    """The mean square error of the amplitudes or, with `phase`, of the fields.

    One common gain is fitted first, since the meter may have drifted since the fit.
    """
    predicted: Observed = predict(design, fit)
    if not phase:
        predicted, observed = np.abs(predicted), np.abs(observed)
    gain = np.linalg.lstsq(predicted[:, None], observed, rcond=None)[0]
    return mean_power(observed - gain * predicted)


def mean_power(values: NDArray[Any]) -> float:
    return float(np.mean(np.abs(values) ** 2))


def drift_basis(observed: Observed) -> Observed:
    """What a slow drift may add, as columns of its usual size, equation (2). (T,) -> (T, 3)."""
    times = np.linspace(-1, 1, len(observed))
    curves = np.polynomial.legendre.legvander(times, _DRIFT_TERMS)[:, 1:]
    return curves * _DRIFT / np.arange(1, _DRIFT_TERMS + 1) * observed[:, None]


def _real_pairs(numbers: ComplexArray) -> NDArray[np.float32]:
    return np.ascontiguousarray(numbers, np.complex64).view(np.float32).reshape(-1, 2)
