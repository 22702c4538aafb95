"""What a direct-conversion receiver makes of the carrier at its antenna."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import Antenna

_CRYSTAL_ERROR = 12e-6
_SPIKE = 0.02 - 0.01j
_IMAGE = 0.01
_AUTOMATIC_AMPLITUDE = 0.25
_TRANSIENT_SAMPLES = 300
_STEPS = 2048  # Of a 12-bit converter, to each side.


def carrier_at(antenna: Antenna) -> complex:
    """The carrier's amplitude now, with noise."""
    return complex(antenna.measure(antenna.carrier)[0])


class FrontEnd:
    """A tone of P dBm has P + gain dBFS."""

    def __init__(self, antenna: Antenna, *, rate_hz: float, gain_db: float, agc: bool) -> None:
        self._antenna, self.rate_hz, self.gain_db, self.agc = antenna, rate_hz, gain_db, agc
        self.centre_hz = 2.4e9
        self._rng = np.random.default_rng(0)

    def samples(self, amplitude: complex, count: int, *, is_first: bool) -> ComplexArray:
        """Within full scale, which is 1. The first of a stream begin with a transient."""
        offset_hz = self._antenna.frequency_hz - self.centre_hz * (1 + _CRYSTAL_ERROR)
        amplitude *= 10 ** (self.gain_db / 20)
        if self.agc:
            amplitude = _AUTOMATIC_AMPLITUDE
        if abs(offset_hz) > self.rate_hz / 2:
            amplitude = 0
        tone = amplitude * np.exp(2j * np.pi * offset_hz / self.rate_hz * np.arange(count))
        noise = self._rng.normal(size=(count, 2)) @ [1, 1j] / _STEPS / 2
        samples = tone + _IMAGE * tone.conj() + _SPIKE + noise
        if is_first:
            samples[:_TRANSIENT_SAMPLES] += 2 * _STEPS * noise[:_TRANSIENT_SAMPLES]
        steps = np.clip(np.round(samples.view(float) * _STEPS), -_STEPS, _STEPS - 1)
        return (steps / _STEPS).view(complex)
