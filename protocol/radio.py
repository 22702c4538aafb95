"""What a frame of channels means: the rows that users see, their beams and their rates."""

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from protocol.channels import Channels
from protocol.precoders import precode, sinr

ROUNDING = 1e-5  # Single precision leaves a unit phasor or beam a little longer than 1.
_SMALL = 1e-30  # The reciprocal of a smaller norm may not fit single precision.


def user_rates_mbps(
    channels: Channels, reflection: ArrayLike | None, beams: ArrayLike | None = None
) -> FloatArray:
    """Each user's rate, by the formula behind every score: all tiles reflect to all.

    The beams are maximum-ratio ones, or in a shared band those of the frame's `precoder`.

    Args:
        channels: One frame, with I tiles of N cells and K users.
        reflection: Each cell's complex coefficient, (I, N), or many candidates, (..., I, N).
            None stands for no surface.
        beams: Your own, (K, M) or (..., K, M). One of norm 1 sends `power_dbm`.

    Returns:
        The rates in Mbit/s, (K,) or (..., K). Their sum over the last axis is the sum rate.

    Raises:
        InputError: `reflection` or `beams` has another shape, or is not finite.
    """
    sent = None if beams is None else _checked("the array of beams", beams, channels.direct.shape)
    if reflection is None:
        return rates_mbps(channels, channels.direct, sent)
    cells = _checked("the reflection", reflection, (channels.tiles, channels.cells))
    return rates_mbps(channels, rows(channels, cells), sent)


def _checked(name: str, given: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    values = np.asarray(given)
    if values.shape[-2:] != shape:
        raise InputError(f"{name} has the shape {values.shape}, but {shape} is needed.")
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise InputError(f"{name} must hold finite numbers.")
    return values.astype(complex)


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


def bs_beams(channels: Channels, rows: ComplexArray) -> ComplexArray:
    """What the BS forms for these rows. One of norm 1 sends `power_dbm`. (K, M) -> (K, M)."""
    if channels.access == "separate":
        return mrt_beams(rows.astype(complex))
    fields, weights = rows.astype(complex) * channels.snr_amplitude, weights_of(channels)
    return precode(fields, precoder_of(channels), weights / weights.sum())


def share_of_budget(channels: Channels, beams: ComplexArray) -> float:
    """How much of the BS's power these beams, (K, M), take. In separate bands each has its own."""
    with np.errstate(over="ignore"):
        powers = np.square(np.abs(beams)).sum(axis=-1)
    return float(powers.mean() if channels.access == "shared" else powers.max())


def precoder_of(channels: Channels) -> str:
    return channels.precoder or "wmmse"


def weights_of(channels: Channels) -> FloatArray:
    return np.ones(channels.users) if channels.weights is None else channels.weights


def weighted_sum(channels: Channels, rates: ArrayLike) -> float | None:
    """None for a frame without weights."""
    return None if channels.weights is None else float(channels.weights @ np.asarray(rates))


def spectral_efficiency(amplitude: FloatArray) -> FloatArray:
    """Bit/s/Hz for a received amplitude in units of the noise's."""
    return np.log1p(amplitude * amplitude) / np.log(2)


def rates_mbps(
    channels: Channels, rows: ComplexArray, beams: ComplexArray | None = None
) -> FloatArray:
    """Each user's rate, equation (3) or by SINR, by default with `bs_beams`. (K, M) -> (K,)."""
    rows = rows.astype(complex)
    beams = bs_beams(channels, rows) if beams is None else beams
    if channels.access == "shared":
        received = np.sqrt(sinr(rows * channels.snr_amplitude, beams))
    else:
        received = np.abs((rows * beams).sum(axis=-1)) * channels.snr_amplitude
    return channels.bandwidth_hz / 1e6 * spectral_efficiency(received)
