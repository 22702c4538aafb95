"""What a frame of channels means: the rows that users see, their beams and their rates."""

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from protocol.channels import Channels

_SMALL = 1e-30  # The reciprocal of a smaller norm may not fit single precision.


def user_rates_mbps(channels: Channels, reflection: ArrayLike | None) -> FloatArray:
    """Each user's rate, by the formula behind every score: all tiles reflect to all, under MRT.

    Args:
        channels: One frame, with I tiles of N cells and K users.
        reflection: Each cell's complex coefficient, (I, N), or many candidates, (..., I, N).
            None stands for no surface.

    Returns:
        The rates in Mbit/s, (K,) or (..., K). Their sum over the last axis is the sum rate.

    Raises:
        InputError: `reflection` has another shape, or is not finite.
    """
    if reflection is None:
        return rates_mbps(channels, channels.direct)
    values, shape = np.asarray(reflection), (channels.tiles, channels.cells)
    if values.shape[-2:] != shape:
        raise InputError(f"the reflection has the shape {values.shape}, but {shape} is needed.")
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise InputError("the reflection must hold finite numbers.")
    return rates_mbps(channels, rows(channels, values.astype(complex)))


def tile_rows(channels: Channels, reflection: ComplexArray) -> ComplexArray:
    """What each tile adds to each user's row. (I, N) -> (I, K, M)."""
    return (channels.tile_user * reflection[..., None, :]) @ channels.bs_tile


def rows(channels: Channels, reflection: ComplexArray) -> ComplexArray:
    """The channel from the antennas to each user, every tile reflecting. (I, N) -> (K, M)."""
    return channels.direct + tile_rows(channels, reflection).sum(axis=-3)


def mrt_beams(rows: ComplexArray) -> ComplexArray:
    """Unit-norm maximum-ratio beams, equation (17). (..., M) -> (..., M).

    Every beam is as good as another for a row of zeros; it gets the first antenna.
    """
    norms = np.hypot.reduce(np.abs(rows), axis=-1, keepdims=True)
    small = norms < _SMALL
    if not np.count_nonzero(small):
        return rows.conj() / norms
    first = (norms == 0) * (np.arange(rows.shape[-1]) == 0)
    return mrt_beams(rows * np.where(small, 2.0**100, 1).astype(norms.dtype) + first)


def spectral_efficiency(amplitude: FloatArray) -> FloatArray:
    """Bit/s/Hz for a received amplitude in units of the noise's."""
    return np.log1p(amplitude * amplitude) / np.log(2)


def rates_mbps(
    channels: Channels, rows: ComplexArray, beams: ComplexArray | None = None
) -> FloatArray:
    """Each user's rate, equation (3), with MRT unless `beams` are given. (K, M) -> (K,)."""
    rows = rows.astype(complex)
    received = np.abs((rows * (mrt_beams(rows) if beams is None else beams)).sum(axis=-1))
    return channels.bandwidth_hz / 1e6 * spectral_efficiency(channels.snr_amplitude * received)
