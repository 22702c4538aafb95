"""Saying which variable holds a channel and what its axes are, and putting them in our order."""

import re
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError

CHANNEL_AXES = {"tile_user": "IKN", "bs_tile": "INM", "direct": "KM"}
SETTINGS = ("power_dbm", "noise_dbm", "bandwidth_hz", "tiles_per_user")
CARRIER = "frequency_hz"
WEIGHTS = "weights"
SHARED_BAND = "shared_band_precoder"
"""Only in the file of a shared band: the precoder's number, since a channel file holds no text."""

_MAP = re.compile(r"(?P<key>\w+)=(?P<variable>[^:]+)(?::(?P<axes>[A-Z]*))?(?P<conj>:conj)?")


class Source(NamedTuple):
    """`KEY=VARIABLE:AXES[:conj]`."""

    key: str
    variable: str
    axes: str
    conjugate: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _MAP.fullmatch(text.strip())
        if not match or (match["key"] in CHANNEL_AXES and match["axes"] is None):
            raise InputError(
                f"the map {text} is not KEY=VARIABLE:AXES[:conj], such as bs_tile=H:NMT."
            )
        key, axes = match["key"], match["axes"] or ""
        if key in CHANNEL_AXES:
            letters = "T" + CHANNEL_AXES[key]
            if len(set(axes) & set(letters)) < len(axes):
                raise InputError(
                    f"the map {text}: the axes of {key} are {', '.join(letters)}, "
                    "each at most once."
                )
        elif key not in (*SETTINGS, CARRIER, WEIGHTS):
            keys = ", ".join([*CHANNEL_AXES, *SETTINGS, CARRIER, WEIGHTS])
            raise InputError(f"the map {text}: there is no key {key}. The keys are {keys}.")
        return cls(key, match["variable"], axes, bool(match["conj"]))

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """The variable with T and the key's axes in our order. Letters left out have length 1."""
        # MATLAB drops trailing axes of length 1, yet gives even a vector two.
        shape = list(array.shape)
        while len(shape) > len(self.axes) and shape[-1] == 1:
            shape.pop()
        if len(shape) > len(self.axes):
            shape = self._without_spare_axes(shape, array)
        order = "T" + CHANNEL_AXES[self.key]
        letters = self.axes + "".join(letter for letter in order if letter not in self.axes)
        padded = array.reshape(shape + [1] * (len(order) - len(shape)))
        arranged = padded.transpose([letters.index(letter) for letter in order])
        return np.conj(arranged) if self.conjugate else arranged

    def _without_spare_axes(self, shape: list[int], array: NDArray[Any]) -> list[int]:
        """Axes of length 1 need no letter, as long as it does not matter which of them go."""
        ones = [axis for axis, size in enumerate(shape) if size == 1]
        spare = len(shape) - len(self.axes)
        first, last = (
            [size for axis, size in enumerate(shape) if axis not in dropped]
            for dropped in (ones[:spare], ones[-spare:])
        )
        if len(ones) < spare or first != last:
            raise InputError(
                f"{self.variable} has the shape {array.shape}, but as {self.key} it has the "
                f"{len(self.axes)} axes {self.axes}."
            )
        return first
