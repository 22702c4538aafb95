"""Scattering that is correlated between cells (Bjornson and Sanguinetti, 2021).

Where waves arrive from all of the front alike, two cells d apart correlate by sinc(2 d / lambda).
"""

from functools import lru_cache

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError

MAX_CELLS = 4096  # The root of their correlation matrix takes seconds, and grows with the cube.


def correlated(fading: ComplexArray, places: FloatArray) -> ComplexArray:
    """Independent fading, (I, N, ...), mixed for cells at `places`, (I, N, 3) in wavelengths."""
    places = places.reshape(-1, 3)
    if len(places) > MAX_CELLS:
        raise InputError(
            f"with surface.correlated, a surface may have {MAX_CELLS:,} cells, not {len(places):,}."
        )
    parts = np.ascontiguousarray(fading, np.complex64).reshape(len(places), -1).view(np.float32)
    return (_root(places.tobytes()) @ parts).view(np.complex64).reshape(fading.shape)


@lru_cache(8)  # A study draws anew for each of its values in turn.
def _root(places: bytes) -> np.ndarray:
    x, y, z = (np.subtract.outer(one, one) for one in np.frombuffer(places).reshape(-1, 3).T)
    powers, modes = np.linalg.eigh(np.sinc(2 * np.sqrt(x * x + y * y + z * z)))
    return ((modes * np.sqrt(powers.clip(0))) @ modes.T).astype(np.float32)
