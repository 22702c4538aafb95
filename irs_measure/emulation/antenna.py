"""One receiver's view of the room."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

FLOOR_DBM = -160.0  # A large surface has its far field so far out that little arrives.
_NEPERS_PER_DB = np.log(10) / 20


class Span(NamedTuple):
    start_hz: float
    stop_hz: float
    points: int

    @property
    def frequencies_hz(self) -> FloatArray:
        return np.linspace(self.start_hz, self.stop_hz, self.points)


class Antenna:
    """Call it for a noisy reading at the carrier. Amplitudes are in sqrt(mW)."""

    def __init__(
        self,
        paths: Callable[[FloatArray], tuple[ComplexArray, ComplexArray]],
        reflections: Callable[[], ComplexArray],
        frequency_hz: float,
        noise_db: float,
        rng: np.random.Generator,
    ) -> None:
        self.frequency_hz = frequency_hz
        self.carrier = Span(frequency_hz, frequency_hz, 1)
        self._paths = functools.lru_cache(2)(lambda span: paths(span.frequencies_hz))
        self._reflections, self._noise_db = reflections, noise_db
        self._rngs = dict(zip((True, False), rng.spawn(2), strict=True))

    def __call__(self) -> complex:
        return complex(self.measure(self.carrier)[0])

    def true(self) -> complex:
        return complex(self._field(self.carrier)[0])

    def measure(self, span: Span, *, triggered: bool = True) -> ComplexArray:
        """-> (points,). The number of free sweeps hangs on timing, so their noise is kept apart."""
        error, floor = self._rngs[triggered].normal(size=(2, span.points, 2)) @ [1, 1j]
        gain = np.exp(_NEPERS_PER_DB * self._noise_db * error)
        return self._field(span) * gain + 10 ** (FLOOR_DBM / 20) / np.sqrt(2) * floor

    def _field(self, span: Span) -> ComplexArray:
        direct, cells = self._paths(span)
        return direct + cells @ self._reflections()
