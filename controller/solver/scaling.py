"""Bringing a frame of any magnitude into the range that single precision can work in."""

import math

import numpy as np

from irs_core.errors import InputError
from protocol.channels import Channels

_MAX_AMPLITUDE = 1e15  # In units of the noise's, as are the next two.
_FAINT_AMPLITUDE = 1e-4  # Below it rates grow as the power does, so scale decides nothing.
_NEGLIGIBLE = 1e-200
_MAX_CELL_SPREAD = 100


def balance(channels: Channels) -> tuple[Channels, float]:
    """A frame that calls for the same decision, and by what factor its amplitudes are higher.

    A usual frame comes back as it is. Any other gets a `bs_tile` near 1, and its other links in
    units of the noise amplitude, so that none of their products overflows or vanishes.
    """
    if _is_usual(channels):
        return channels, 1.0
    bs_tile = channels.bs_tile.astype(complex)
    incident = np.hypot.reduce(np.abs(bs_tile), axis=2)  # (I, N)
    lit = incident > _NEGLIGIBLE
    direct = channels.direct.astype(complex) * channels.snr_amplitude
    tile_user = channels.tile_user.astype(complex) * (channels.snr_amplitude * lit[:, None])

    most = (np.abs(tile_user) @ incident[..., None]).max()
    most += np.hypot.reduce(np.abs(direct), axis=1).max()
    if most >= _MAX_AMPLITUDE:
        raise InputError(
            "these channels give an SNR above 300 dB. Check power_dbm, noise_dbm and "
            "the channels' normalization."
        )
    lift = max(_FAINT_AMPLITUDE / max(float(most), _NEGLIGIBLE), 1.0)
    # Only the product of a cell's two links counts, so a factor may move from one to the other.
    moved = np.where(lit, np.minimum(incident.max(), incident * _MAX_CELL_SPREAD), 1)
    balanced = Channels(
        direct * lift,
        tile_user * moved[:, None] * lift,
        bs_tile / moved[..., None],
        power_dbm=0,
        noise_dbm=0,
        bandwidth_hz=channels.bandwidth_hz,
        tiles_per_user=channels.tiles_per_user,
    )
    return balanced, lift


def _is_usual(channels: Channels) -> bool:
    """Whether the links' norms leave room on both sides. One that overflows fails the test too."""
    direct, tile_user, bs_tile = (
        math.sqrt(np.vdot(link, link).real)
        for link in (channels.direct, channels.tile_user, channels.bs_tile)
    )
    scale = channels.snr_amplitude
    return (
        1e-8 < tile_user < 1e4
        and 1e-6 < bs_tile < 1e4
        and 1e-3 < tile_user * bs_tile * scale < 1e9
        and direct * scale < 1e9
    )
