"""Scaling a frame of any magnitude into the range that single precision can work in.

Amplitudes are in units of the noise's. Single precision spans about 1e-38 to 1e38.
"""

import math

import numpy as np

from irs_core.errors import InputError
from protocol.channels import Channels

# An SNR of 300 dB. Its square, summed over users and tiles, still fits single precision.
_MAX_AMPLITUDE = 1e15

# At an SNR of -80 dB the rate is proportional to the power, so scaling a weaker frame up to this
# does not change the best decision.
_MIN_AMPLITUDE = 1e-4

# Smaller values count as 0, so that their reciprocals stay well within double precision.
_NEGLIGIBLE = 1e-200

# Cells keep their relative `bs_tile` norms up to this ratio, so that the dominant eigenvector, and
# with it the decision, does not depend on the frame's units. Weaker cells are raised to it.
_MAX_CELL_NORM_RATIO = 100

# Scaling costs 1 ms on `paper`, so a frame within these bounds is left as it is. They keep the
# fourth power of a link's norm within single precision, and amplitudes well within the two above.
_MIN_TILE_USER_NORM = 1e-8
_MIN_BS_TILE_NORM = 1e-6
_MAX_LINK_NORM = 1e4
_MIN_UNSCALED_AMPLITUDE = 1e-3
_MAX_UNSCALED_AMPLITUDE = 1e9


def rescale(channels: Channels) -> tuple[Channels, float]:
    """A frame with the same best decision, and the factor by which its amplitudes are higher.

    A frame in range is returned as it is. In any other, the cells' `bs_tile` norms are brought
    near 1 and the other links are put in units of the noise, so that no product overflows or
    underflows.
    """
    if _is_in_range(channels):
        return channels, 1.0
    bs_tile = channels.bs_tile.astype(complex)
    incident = np.hypot.reduce(np.abs(bs_tile), axis=2)  # (I, N)
    illuminated = incident > _NEGLIGIBLE
    direct = channels.direct.astype(complex) * channels.snr_amplitude
    tile_user = channels.tile_user.astype(complex) * (channels.snr_amplitude * illuminated[:, None])

    peak = (np.abs(tile_user) @ incident[..., None]).max()
    peak += np.hypot.reduce(np.abs(direct), axis=1).max()
    if peak >= _MAX_AMPLITUDE:
        raise InputError(
            "these channels give an SNR above 300 dB. Check power_dbm, noise_dbm and "
            "the channels' normalization."
        )
    factor = max(_MIN_AMPLITUDE / max(float(peak), _NEGLIGIBLE), 1.0)
    # Only the product of a cell's two links counts, so a factor may move from one to the other.
    moved = np.where(illuminated, np.minimum(incident.max(), incident * _MAX_CELL_NORM_RATIO), 1)
    scaled = Channels(
        direct * factor,
        tile_user * moved[:, None] * factor,
        bs_tile / moved[..., None],
        power_dbm=0,
        noise_dbm=0,
        bandwidth_hz=channels.bandwidth_hz,
        tiles_per_user=channels.tiles_per_user,
    )
    return scaled, factor


def _is_in_range(channels: Channels) -> bool:
    """Whether the links' norms need no scaling. A norm that overflows fails the test too."""
    direct, tile_user, bs_tile = (
        math.sqrt(np.vdot(link, link).real)
        for link in (channels.direct, channels.tile_user, channels.bs_tile)
    )
    scale = channels.snr_amplitude
    return (
        _MIN_TILE_USER_NORM < tile_user < _MAX_LINK_NORM
        and _MIN_BS_TILE_NORM < bs_tile < _MAX_LINK_NORM
        and _MIN_UNSCALED_AMPLITUDE < tile_user * bs_tile * scale < _MAX_UNSCALED_AMPLITUDE
        and direct * scale < _MAX_UNSCALED_AMPLITUDE
    )
