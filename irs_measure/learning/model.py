"""What every fit takes and gives: field = direct + reflections @ paths, for each reading.

A unit is a cell, or a group of cells that switch together. `values` are what one user read, (T,):
real amplitudes, or complex ones if their phase is to be used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray

Values = NDArray[Any]

USUAL_NOISE = 0.058**2  # The relative variance of an amplitude that is read to 0.5 dB.
_DRIFT = np.array([0.12, 0.05, 0.03])  # Its usual slope, bow and wiggle: about 1, 0.4 and 0.3 dB.
_TURNS_MORE = 3  # A phase drifts more than a gain does.
_BLOCK = 1 << 17  # Numbers that fit a processor's cache.
_MOST_FLOATS = 1 << 22


class Front(NamedTuple):
    """A wavefront on one board."""

    board: int
    shape: FloatArray  # (4,), as in `Aperture`.
    power: float  # Of each unit's path.


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One user's channel, and what a later fit needs in order to go on from it."""

    direct: complex
    paths: ComplexArray  # (N,)
    rest: float  # The power of a unit's path that is in no wavefront.
    doubt: float = 0.0  # The variance of a predicted amplitude.
    noise: float = USUAL_NOISE  # A reading's variance is noise * its power + floor.
    floor: float = 0.0
    fronts: Sequence[Front] = ()
    smooth: ComplexArray | complex = 0  # The wavefronts' part of `paths`.


@dataclass(frozen=True, eq=False)
class Reflections:
    """What N units reflected in T readings, (T, N). A large one keeps a byte for each part."""

    parts: NDArray[Any]  # (1 or 2, T, N): the real part, and the imaginary one if there is any.
    step: float

    @classmethod
    def of(
        cls, tables: NDArray[np.uint8], states: Sequence[ComplexArray], counts: Sequence[int]
    ) -> Self:
        """From tables, (T, N), and each board's states and number of units."""
        takes = [np.real, np.imag] if any(each.imag.any() for each in states) else [np.real]
        is_large = tables.size > _MOST_FLOATS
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

    def __getitem__(self, readings: slice) -> "Reflections":
        return Reflections(self.parts[:, readings], self.step)

    def dense(self) -> NDArray[np.complex64]:
        whole = self.parts[0] + (
            np.complex64(0) if self.is_real else np.complex64(1j) * self.parts[1]
        )
        return np.asarray(whole * np.float32(self.step), np.complex64)

    def forward(self, paths: ComplexArray) -> ComplexArray:
        """reflections @ paths. (N,) -> (T,)."""
        fields, pairs = np.zeros(len(self), complex), _pairs(paths)
        for turn, rows, block in self._blocks():
            fields[rows] += turn * (block @ pairs).view(np.complex64)[:, 0]
        return fields

    def back(self, fields: ComplexArray) -> ComplexArray:
        """reflections^H @ fields. (T,) -> (N,)."""
        paths, pairs = np.zeros(self.units, complex), _pairs(fields)
        for turn, rows, block in self._blocks():
            real, imaginary = pairs[rows].T @ block
            paths += turn.conjugate() * (real + 1j * imaginary)
        return paths

    def _blocks(self) -> Iterator[tuple[complex, slice, NDArray[np.float32]]]:
        count = len(self) if self.parts.dtype == np.float32 else max(1, _BLOCK // self.units)
        for turn, part in zip((self.step + 0j, self.step * 1j), self.parts, strict=False):
            for first in range(0, len(self), count):
                rows = slice(first, first + count)
                yield turn, rows, part[rows].astype(np.float32, copy=False)


def fields(reflections: Reflections, estimate: Estimate) -> ComplexArray:
    """What the estimate expects of each reading. -> (T,)."""
    return estimate.direct + reflections.forward(estimate.paths)


def miss(
    reflections: Reflections, values: Values, estimate: Estimate, *, phase: bool = False
) -> float:
    """The mean square by which the estimate misses these readings, but for a drifted gain."""
    expected: Values = fields(reflections, estimate)
    if not phase:
        expected, values = np.abs(expected), np.abs(values)
    gain = np.linalg.lstsq(expected[:, None], values, rcond=None)[0]
    return mean_power(values - gain * expected)


def mean_power(values: Values) -> float:
    return float(np.mean(np.abs(values) ** 2))


def drifts(values: Values) -> Values:
    """What a slow drift may add to the values: columns of the usual size. (T,) -> (T, 3)."""
    curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), _DRIFT.size)[:, 1:]
    return curves * _DRIFT * values[:, None] * (_TURNS_MORE if np.iscomplexobj(values) else 1)


def _pairs(numbers: ComplexArray) -> NDArray[np.float32]:
    return np.ascontiguousarray(numbers, np.complex64).view(np.float32).reshape(-1, 2)
