"""One state's reflection against frequency."""

from dataclasses import dataclass, field

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.calibration.s_parameters import Ports


@dataclass(frozen=True)
class Curve:
    source: str
    reflection: ComplexArray
    frequencies_hz: FloatArray | None
    """None: a single value, for whatever frequency is in use."""
    label: str = ""
    """What tells its columns from those of the file's other states."""
    settings: dict[str, str] = field(default_factory=dict)
    """What else the file says of it, by name: a state's number, a bias, a solver's parameters."""
    column_name: str = ""
    reference_ohm: float | None = None
    passed_over: tuple[Ports, ...] = ()
    """The file's other S-parameters, if nobody said which one to take."""

    def at(self, frequency_hz: float | None) -> complex:
        """Magnitude and unwrapped phase, each interpolated linearly."""
        if self.frequencies_hz is None:
            return complex(self.reflection[0])
        known, first, place = np.unique(self.frequencies_hz, return_index=True, return_inverse=True)
        reflection = self.reflection[first]
        covers = f"{self.source} covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz"
        if (repeated := self.frequencies_hz[reflection[place] != self.reflection]).size:
            raise InputError(
                f"{self.source} has two values for one state at {repeated[0]:g} Hz. "
                "Tell the states apart in a column named state."
            )
        if frequency_hz is None:
            if known.size == 1:
                return complex(reflection[0])
            raise InputError(f"{covers}. Choose a frequency with `frequency_hz=`.")
        # The slack is for the rounding of GHz to Hz.
        if not known[0] * (1 - 1e-12) <= frequency_hz <= known[-1] * (1 + 1e-12):
            raise InputError(f"{covers}; {frequency_hz:g} Hz is outside the data.")
        return complex(interpolate(np.array(frequency_hz), known, reflection))


def interpolate(wanted: FloatArray, known: FloatArray, reflection: ComplexArray) -> ComplexArray:
    """Linear in magnitude and in unwrapped phase. `known` rises."""
    magnitude = np.interp(wanted, known, np.abs(reflection))
    phase = np.interp(wanted, known, np.unwrap(np.angle(reflection)))
    return np.asarray(magnitude * np.exp(1j * phase))


def varying_settings(curves: list[Curve]) -> list[str]:
    """The names of the settings that are not the same for all."""
    names = dict.fromkeys(name for curve in curves for name in curve.settings)
    return [name for name in names if len({curve.settings.get(name) for curve in curves}) > 1]
