"""A frame as the controller works on it."""

from functools import cached_property

import numpy as np

from controller.solver.alignment import power
from controller.solver.cell_groups import CellGroups
from controller.solver.pair_gains import PairGains, look_at_cells, look_at_groups
from controller.solver.scaling import balance
from irs_core.array_types import FloatArray
from protocol.channels import Channels


class ScaledLinks:
    """The channels in single precision, and amplitudes in units of the noise's, times `lift`.

    A decision sets `units` values on each tile: one for each cell, or with `wiring` for each group.
    """

    def __init__(self, channels: Channels, wiring: CellGroups | None = None) -> None:
        channels, self.lift = balance(channels)
        self.balanced = channels
        self.scale = channels.snr_amplitude
        self.tile_user = channels.tile_user.astype(np.complex64, copy=False)
        self.bs_tile = channels.bs_tile.astype(np.complex64, copy=False)
        self.tiles, self.users, self.cells = self.tile_user.shape
        self.antennas = channels.antennas
        self.direct = (channels.direct * self.scale).astype(np.complex64, copy=False)
        self.direct_gain = np.sqrt(power(self.direct.astype(complex)))  # (K,)
        self.wiring, self.units = wiring, wiring.groups if wiring else self.cells
        self.paths = wiring.paths(self.tile_user * self.scale, self.bs_tile) if wiring else None
        """(I, K, G, M). A group's path is no product of two links, so each user has its own."""

    @cached_property
    def strength(self) -> FloatArray:
        """How well each user hears each cell, (I, K, N)."""
        strength = np.abs(self.tile_user)
        strength *= self.scale
        return strength

    @cached_property
    def look(self) -> PairGains:
        if self.paths is not None:
            return look_at_groups(self.paths, self.direct, self.direct_gain)
        return look_at_cells(self.bs_tile, self.strength, self.direct, self.direct_gain)
