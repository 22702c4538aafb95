"""One state's reflection against frequency."""

from dataclasses import dataclass

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError


@dataclass(frozen=True)
class Curve:
    source: str
    reflection: ComplexArray
    frequencies_hz: FloatArray | None
    """None: a single value, for whatever frequency is in use."""

    def at(self, frequency_hz: float | None) -> complex:
        """Magnitude and unwrapped phase, each interpolated linearly."""
        if self.frequencies_hz is None or (frequency_hz is None and self.reflection.size == 1):
            return complex(self.reflection[0])
        order = np.argsort(self.frequencies_hz)
        known, reflection = self.frequencies_hz[order], self.reflection[order]
        covers = f"{self.source} covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz"
        if (repeated := known[1:][np.diff(known) == 0]).size:
            raise InputError(f"{self.source} has two values for one state at {repeated[0]:g} Hz.")
        if frequency_hz is None:
            raise InputError(f"{covers}. Choose a frequency with `frequency_hz=`.")
        # The slack is for the rounding of GHz to Hz.
        if not known[0] * (1 - 1e-12) <= frequency_hz <= known[-1] * (1 + 1e-12):
            raise InputError(f"{covers}; {frequency_hz:g} Hz is outside the data.")
        magnitude = np.interp(frequency_hz, known, np.abs(reflection))
        phase = np.interp(frequency_hz, known, np.unwrap(np.angle(reflection)))
        return complex(magnitude * np.exp(1j * phase))
