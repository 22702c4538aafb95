"""The amplitude that each tile would add to each user if it were tuned to that user.

Alternating optimization of all I K pairs would tell, but in two channel regimes the best beam is
known in advance, and one pass over the cells is enough.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from controller.solver.alignment import (
    COMPARISON_ITERATIONS,
    aligned_gains,
    alternate_from_scratch,
    dominant_beams,
    normalized,
    squared_norm,
)
from irs_core.array_types import ComplexArray, FloatArray, IntArray

# Tuned, as a share of the rate. Without this test, tiles of few cells lose 1% of the rate; without
# the whole direct-link regime, `paper` with 8 tiles and 3 users takes 30 ms longer.
_MAX_DIRECT_BEAM_ERROR = 2e-3

# Tuned. A tile is in line of sight if one beam carries this share of its power. Without it, a
# decision for one antenna takes 3 ms longer.
_LINE_OF_SIGHT_SHARE = 0.8

# Tuned. So is a tile whose share is this many times that of Rayleigh fading. Without it, a decision
# in the near field takes 45 ms longer.
_NEAR_FIELD_FACTOR = 2.5

# Tuned. Below this SNR of 10 dB the rate is more sensitive to the beam, and taking the dominant
# eigenvector for it costs 0.1% of the rate.
_MIN_LINE_OF_SIGHT_SNR = 10

# A limit on memory and time: optimizing all pairs takes several arrays (I, K, M) of 32 MiB.
_MAX_PAIR_ENTRIES = 2**22


class Regime(Enum):
    """What determines the best beam for a tile and a user."""

    DIRECT_LINK = auto()  # It is near the direct link's MRT beam, as in rich scattering.
    LINE_OF_SIGHT = auto()  # It is near the tile's dominant eigenvector.
    GENERAL = auto()  # It takes alternating optimization to find.


class PairGains(NamedTuple):
    """Tile i adds `weights[i, k] * directions[i, k]` to user k's row, in any phase."""

    regime: Regime
    reflected: FloatArray  # By how much that raises the user's amplitude, (I, K).
    weights: FloatArray  # (I, K)
    directions: ComplexArray  # (I, K, M), as a broadcast view where pairs share a beam.

    def rows(self, tiles: IntArray, users: IntArray) -> ComplexArray:
        """What the given tiles add to the given users' rows. (...), (...) -> (..., M)."""
        return self.weights[tiles, users, None] * self.directions[tiles, users]


def cell_pair_gains(
    bs_tile: ComplexArray, magnitudes: FloatArray, direct: ComplexArray, direct_gain: FloatArray
) -> PairGains:
    """Find the channel regime, and each pair's gain in it.

    Args:
        bs_tile: From each antenna to each cell, (I, N, M).
        magnitudes: Of the link from each cell to each user, (I, K, N).
        direct: From each antenna to each user, (K, M).
        direct_gain: The norms of `direct`, (K,).
    """
    tiles, cells, antennas = bs_tile.shape
    shape = tiles, *direct.shape
    too_large = tiles * direct.size > _MAX_PAIR_ENTRIES
    shares = _dominant_shares(bs_tile)
    # The share of the largest eigenvalue under Rayleigh fading: the Marchenko-Pastur law's edge.
    rayleigh_share = (antennas**-0.5 + cells**-0.5) ** 2

    if shares.max() <= rayleigh_share:
        directions = normalized(direct)
        gains = aligned_gains(bs_tile, magnitudes, directions.conj())
        if too_large or _direct_beam_suffices(gains, direct_gain, cells, antennas):
            directions = np.broadcast_to(directions, shape)
            return PairGains(Regime.DIRECT_LINK, gains.astype(float), gains, directions)

    if too_large or shares.min() >= min(_LINE_OF_SIGHT_SHARE, _NEAR_FIELD_FACTOR * rayleigh_share):
        beams = dominant_beams(bs_tile)
        gains = aligned_gains(bs_tile, magnitudes, beams)
        if too_large or np.square(gains).mean() > _MIN_LINE_OF_SIGHT_SNR:
            # The norm of the direct link plus the tile's row, added in phase.
            overlap = np.abs(beams[:, 0] @ direct.T)
            amplitude = np.sqrt(gains * (gains + 2 * overlap) + direct_gain**2)
            directions = np.broadcast_to(beams.conj(), shape)
            return PairGains(Regime.LINE_OF_SIGHT, amplitude - direct_gain, gains, directions)

    rows = alternate_from_scratch(bs_tile, magnitudes, direct, COMPARISON_ITERATIONS)
    return _from_rows(rows, direct, direct_gain)


def group_pair_gains(
    paths: ComplexArray, direct: ComplexArray, direct_gain: FloatArray
) -> PairGains:
    """The same for groups' paths, (I, K, G, M). No two pairs share any, so each is optimized."""
    tiles, users, groups, antennas = paths.shape
    too_large = tiles * direct.size > _MAX_PAIR_ENTRIES
    rows = alternate_from_scratch(
        paths.reshape(-1, groups, antennas),
        np.ones((tiles * users, 1, groups), np.float32),
        np.tile(direct, (tiles, 1))[:, None],
        0 if too_large else COMPARISON_ITERATIONS,
    )
    return _from_rows(rows.reshape(tiles, users, antennas), direct, direct_gain)


def _dominant_shares(bs_tile: ComplexArray) -> FloatArray:
    """The share of each tile's power that its beam carries after one power iteration. -> (I,).

    A tile that receives nothing is left out. If all are, the result is a single 1.
    """
    captured = squared_norm(dominant_beams(bs_tile, iterations=1) @ bs_tile.swapaxes(1, 2))[:, 0]
    total = np.array([np.vdot(tile, tile).real for tile in bs_tile])
    return captured[total > 0] / total[total > 0] if total.any() else np.ones(1)


def _direct_beam_suffices(
    gains: FloatArray, direct_gain: FloatArray, cells: int, antennas: int
) -> bool:
    """Whether, in rich scattering, pairs can be compared under the direct link's MRT beam.

    A tile's row has a random part across that beam, of about sqrt(M / N) times its gain. Turning
    the beam towards it raises the rate, but only the differences between pairs change the
    association, and those are about 1 / sqrt(N) of the rise.
    """
    reflected, direct = float(gains.mean()), float(direct_gain.mean())
    across, amplitude = reflected * math.sqrt(antennas / cells), reflected + direct
    if across >= direct:  # The turn is then large. Ignoring that costs 0.7% of the rate.
        return False
    rise = 2 * amplitude * across**2 / (across + direct) / (1 + amplitude**2)
    return rise / math.sqrt(cells) <= _MAX_DIRECT_BEAM_ERROR * math.log1p(amplitude**2)


def _from_rows(rows: ComplexArray, direct: ComplexArray, direct_gain: FloatArray) -> PairGains:
    """From each user's optimized row with each tile alone, (I, K, M)."""
    reflected = np.maximum(np.sqrt(squared_norm(rows), dtype=float) - direct_gain, 0)
    return PairGains(Regime.GENERAL, reflected, np.ones(reflected.shape, np.float32), rows - direct)
