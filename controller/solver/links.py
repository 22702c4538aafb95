"""A frame in the form that the solver works on."""

from functools import cached_property

import numpy as np

from controller.solver.alignment import squared_norm
from controller.solver.cell_groups import CellGroups
from controller.solver.pair_gains import PairGains, cell_pair_gains, group_pair_gains
from controller.solver.scaling import rescale
from irs_core.array_types import FloatArray
from protocol.channels import Channels


class ScaledLinks:
    """A frame's links in single precision, with received amplitudes in units of the noise's.

    Attributes:
        channels: The frame after `rescale`.
        lift: The factor by which `rescale` multiplied all received amplitudes. It is 1 unless the
            frame is far below the noise.
        scale: The factor that puts `tile_user` in units of the noise. `direct` includes it.
        direct_gain: Each user's amplitude with the direct link alone, (K,).
        groups: The cells that switch together, or None.
        units: How many values a decision sets on each tile: N cells, or G groups.
        paths: With groups, from each antenna through each group to each user, (I, K, G, M).
            Unlike a cell's path, a group's does not factor into two links.
    """

    def __init__(self, channels: Channels, groups: CellGroups | None = None) -> None:
        channels, self.lift = rescale(channels)
        self.channels = channels
        self.scale = channels.snr_amplitude
        self.tile_user = channels.tile_user.astype(np.complex64, copy=False)
        self.bs_tile = channels.bs_tile.astype(np.complex64, copy=False)
        self.tiles, self.users, self.cells = self.tile_user.shape
        self.antennas = channels.antennas
        self.direct = (channels.direct * self.scale).astype(np.complex64, copy=False)
        self.direct_gain = np.sqrt(squared_norm(self.direct.astype(complex)))
        self.groups = groups
        self.units = groups.per_tile if groups else self.cells
        self.paths = groups.paths(self.tile_user * self.scale, self.bs_tile) if groups else None

    @cached_property
    def magnitudes(self) -> FloatArray:
        """|tile_user| in units of the noise, (I, K, N)."""
        return np.abs(self.tile_user) * self.scale

    @cached_property
    def pair_gains(self) -> PairGains:
        if self.paths is not None:
            return group_pair_gains(self.paths, self.direct, self.direct_gain)
        return cell_pair_gains(self.bs_tile, self.magnitudes, self.direct, self.direct_gain)
