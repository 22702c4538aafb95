"""One receiver's view of the room."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.emulation.faults import FaultyDisplay, MeterFaults
from irs_measure.meters.bands import Band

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
    """Call it for a noisy reading at the carrier, or over its `band`. Amplitudes are in sqrt(mW).

    Args:
        field: What arrives now, at each frequency of a span.
        carrier_hz: Tells the room's carrier, which may change.
        after_reading: Called after each reading that was asked for.
    """

    def __init__(
        self,
        field: Callable[[Span], ComplexArray],
        carrier_hz: Callable[[], float],
        band: Span | None,
        noise_db: float,
        faults: MeterFaults,
        rng: np.random.Generator,
        after_reading: Callable[[], None],
    ) -> None:
        self._after_reading = after_reading
        self._field, self._carrier_hz, self._noise_db = field, carrier_hz, noise_db
        self.band, self._band = band, band and Band(band.start_hz, band.stop_hz)
        *self._rngs, for_faults = rng.spawn(3)
        self._display = FaultyDisplay(faults, for_faults)

    @property
    def frequency_hz(self) -> float:
        return self._carrier_hz()

    @property
    def carrier(self) -> Span:
        return Span(self.frequency_hz, self.frequency_hz, 1)

    def __call__(self) -> Any:
        return self.measure(self.band) if self.band else complex(self.measure(self.carrier)[0])

    def true(self) -> complex:
        return complex(self._field(self.carrier)[0])

    def measure(self, span: Span, *, triggered: bool = True) -> ComplexArray:
        """-> (points,). The number of free sweeps hangs on timing, so their noise is kept apart."""
        error, floor = self._rngs[not triggered].normal(size=(2, span.points, 2)) @ [1, 1j]
        taken = self._field(span) * np.exp(_NEPERS_PER_DB * self._noise_db * error)
        if self._noise_db:
            taken += 10 ** (FLOOR_DBM / 20) / np.sqrt(2) * floor
        if not triggered:
            return taken
        self._after_reading()
        return self._display.show(taken)
