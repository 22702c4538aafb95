"""A frame as the controller works on it, and a first look at what each tile could give."""

import numpy as np

from controller.balance import balance
from controller.wiring import Wiring
from irs_core.array_types import ComplexArray, FloatArray
from protocol.channels import Channels
from protocol.radio import mrt_beams

TINY = np.float32(1e-30)
"""Keeps 0/0 away from cells and links that carry nothing."""

_ALIKE, _WEAK = 1.5, 0.25
_RICH_SPREAD = 0.09
_RICH_CELLS_PER_ANTENNA = 24


class Links:
    """The channels in single precision, and amplitudes in units of the noise's, times `lift`.

    A decision sets `units` values on each tile: one for each cell, or with `wiring` for each group.
    """

    def __init__(self, channels: Channels, wiring: Wiring | None = None) -> None:
        channels, self.lift = balance(channels)
        self.balanced = channels
        self.scale = channels.snr_amplitude
        self.tile_user = channels.tile_user.astype(np.complex64, copy=False)
        self.bs_tile = channels.bs_tile.astype(np.complex64, copy=False)
        self.tiles, self.users, self.cells = self.tile_user.shape
        self.antennas = channels.antennas
        self.strength = np.abs(self.tile_user)  # (I, K, N)
        direct = channels.direct.astype(complex, copy=False) * self.scale
        self.direct_gain = np.hypot.reduce(np.abs(direct), axis=1)  # (K,)
        self.first_beams = mrt_beams(direct).astype(np.complex64)
        self.direct = direct.astype(np.complex64)
        self.wiring, self.units = wiring, wiring.groups if wiring else self.cells
        self.paths = wiring.paths(self.tile_user * self.scale, self.bs_tile) if wiring else None
        """(I, K, G, M). A group's path is no product of two links, so each user has its own."""
        self.first_gain, self.beam_matters = self._first_look()

    def _first_look(self) -> tuple[FloatArray, bool]:
        """What each tile would add if it were aligned for the direct link's beam, (I, K).

        And whether that is a poor guide to what it gives under its best beam.
        """
        if self.paths is not None:
            arrivals = self.paths @ self.first_beams[..., None]
            return np.abs(arrivals).sum(axis=(2, 3), dtype=float), self.antennas > 1
        incident = np.abs(_product(self.bs_tile, self.first_beams))  # (I, N, K)
        gain = _dot(self.strength, incident.swapaxes(1, 2)).astype(float) * self.scale
        return gain, self.antennas > 1 and (not self._is_rich(incident) or self._is_close(gain))

    def _is_close(self, gain: FloatArray) -> bool:
        """Tiles so alike, and direct links so weak, that the first beam's luck would decide."""
        users = zip(gain.T.tolist(), self.direct_gain.tolist(), strict=True)
        return all(
            max(tiles) / _ALIKE < min(tiles) and direct < _WEAK * min(tiles)
            for tiles, direct in users
        )

    def _is_rich(self, incident: FloatArray) -> bool:
        """In rich scattering a large tile catches the same power from every beam."""
        if self.cells < _RICH_CELLS_PER_ANTENNA * self.antennas:
            return False
        parts = self.bs_tile.reshape(self.tiles, 1, -1).view(np.float32)
        usual = _dot(parts, parts) / self.antennas + TINY
        caught = np.ones(self.cells, np.float32) @ np.square(incident, out=incident)
        excess = (caught / usual - 1).ravel()
        return bool(excess @ excess < _RICH_SPREAD**2 * excess.size)


def _product(bs_tile: ComplexArray, beams: ComplexArray) -> ComplexArray:
    """bs_tile @ beams.T in real arithmetic, which BLAS does three times as fast at this size."""
    columns = np.empty((beams.shape[1], 2, len(beams)), np.complex64)
    columns[:, 0], columns[:, 1] = beams.T, 1j * beams.T
    real = columns.view(np.float32).reshape(-1, 2 * len(beams))
    return (bs_tile.view(np.float32) @ real).view(np.complex64)


def _dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return (left[..., None, :] @ right[..., None])[..., 0, 0]
