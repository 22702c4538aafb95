"""What each tile could add to each user if it were tuned, found with as little work as will do.

Tuning every pair would tell, but mostly something holds the best beam in place: in line of sight
the tile, and in rich scattering, where a tile catches all beams alike, the direct link.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from controller.solver.alignment import (
    COARSE,
    TINY,
    beams_for,
    brightest,
    climb,
    power,
    rounds_for,
    search,
    vecdot,
)
from irs_core.array_types import ComplexArray, FloatArray, IntArray

_IN_SIGHT = 0.8  # One beam carries this share of a tile's power, beyond one cell's own.
_FOCUSED = 2.5  # Or so many times what it could by chance, as in the near field.
_FORGIVING_SNR = 10  # Below it the rate is no logarithm, and a tile's own beam is too rough.
_MAX_LUCK, _MUCH_LUCK = 8e-4, 5e-3  # Of the rate.
_MAX_PAIR_ROWS = 2**22  # Entries.

Holder = Literal["direct", "sight", "tile"] | None


class PairGains(NamedTuple):
    holder: Holder  # What holds the beams in place: the tiles do so firmly in "sight".
    reflected: FloatArray  # (I, K)
    rows: Callable[[IntArray, IntArray], ComplexArray]
    """What the given tiles add to the given users' rows. (...), (...) -> (..., M)."""
    rounds: int = 0  # Of tuning, that those have had.


def look_at_cells(
    bs_tile: ComplexArray, strength: FloatArray, direct: ComplexArray, direct_gain: FloatArray
) -> PairGains:
    """For cells (I, N, M) that users hear with `strength` (I, K, N), beside `direct` (K, M)."""
    tiles, cells, antennas = bs_tile.shape
    rounds, too_many = rounds_for(strength.size), tiles * direct.size > _MAX_PAIR_ROWS
    totals, towards = power(bs_tile.reshape(tiles, -1)).tolist(), bs_tile.swapaxes(1, 2)
    incident = bs_tile[:, :1].conj() @ towards
    if _is_rich(incident, totals, antennas):
        beams = beams_for(direct)
        gain = vecdot(strength, np.abs(bs_tile @ beams.T).swapaxes(1, 2))
        luck, held = _luck(gain, direct_gain, cells, antennas)
        if (held and luck < _MAX_LUCK) or too_many:
            return PairGains(
                "direct", gain.astype(float), lambda i, k: gain[i, k, None] * beams[k].conj()
            )
        if held:
            rows = direct + gain[..., None] * beams.conj()
            rows = climb(bs_tile, strength, direct, rows, rounds, COARSE)
            holder: Holder = "direct" if luck < _MUCH_LUCK else None
            return _of_pairs(holder, rows, direct, direct_gain, rounds)

    bright = beams_for(incident.conj() @ bs_tile)
    lit = np.abs(bright @ towards)
    gain, share = vecdot(strength, lit), _least_share(lit, totals)
    forgiving = np.vdot(gain, gain) > _FORGIVING_SNR * gain.size
    if forgiving and share >= _IN_SIGHT + (1 - _IN_SIGHT) / cells:
        return _under_tile_beams("sight", bright[:, 0], gain, direct, direct_gain)
    by_chance = (antennas**-0.5 + cells**-0.5) ** 2  # The top eigenvalue's share, for random cells.
    if (forgiving and share >= _FOCUSED * by_chance) or too_many:
        bright = brightest(bs_tile, bright)
        gain = vecdot(strength, np.abs(bright @ towards))
        return _under_tile_beams("tile", bright[:, 0], gain, direct, direct_gain)
    rows = search(bs_tile, strength, direct, rounds, COARSE)
    return _of_pairs(None, rows, direct, direct_gain, rounds)


def look_at_groups(paths: ComplexArray, direct: ComplexArray, direct_gain: FloatArray) -> PairGains:
    """For groups' paths (I, K, G, M). No two pairs share any, so each is tuned."""
    tiles, users, groups, antennas = paths.shape
    cells, directs = paths.reshape(-1, groups, antennas), np.tile(direct, (tiles, 1))[:, None]
    strength = np.ones((len(cells), 1, groups), np.float32)
    rounds = rounds_for(strength.size) if directs.size <= _MAX_PAIR_ROWS else 0
    rows = search(cells, strength, directs, rounds, COARSE)
    return _of_pairs(None, rows.reshape(tiles, users, antennas), direct, direct_gain, rounds)


def _is_rich(incident: ComplexArray, totals: list[float], antennas: int) -> bool:
    """Whether each tile's other cells catch no more than by chance of its first cell's beam.

    Chance is 1/M of their power, and four standard deviations are allowed on top.
    """
    deviation = math.sqrt((antennas - 1) / (antennas + 1) / incident.shape[2])
    chance = (1 + 4 * deviation) / antennas
    tiles = zip(power(incident).tolist(), incident[:, 0, 0].tolist(), totals, strict=True)
    return all(caught < own.real * (own.real + chance * total) for [caught], own, total in tiles)


def _luck(gain: FloatArray, direct: FloatArray, cells: int, antennas: int) -> tuple[float, bool]:
    """By what share of the rate tuning may favour a pair, and whether the direct link prevails.

    In rich scattering a tile pulls the beam aside with sqrt(M/N) of its gain. What a user wins by
    yielding to that pull differs from pair to pair by 1/sqrt(N) of itself.
    """
    tile, link = float(gain.sum()) / gain.size, sum(direct.tolist()) / len(direct)
    pull, snr = tile * (antennas / cells) ** 0.5, (tile + link) ** 2
    if not pull:
        return 0, True
    won = 2 * (tile + link) * pull * pull / (pull + link) / (1 + snr)
    return won / cells**0.5 / math.log1p(snr), link > pull


def _least_share(lit: FloatArray, totals: list[float]) -> float:
    """Of its total power, what the worst lit tile catches."""
    tiles = zip(vecdot(lit, lit).tolist(), totals, strict=True)
    return min(caught / total if total else 1.0 for [caught], total in tiles)


def _under_tile_beams(
    holder: Holder,
    beams: ComplexArray,
    gain: FloatArray,
    direct: ComplexArray,
    direct_gain: FloatArray,
) -> PairGains:
    """Each tile adds a row that suits its own beam (I, M), in phase with the direct link."""
    arrival, rows = beams @ direct.T + TINY, beams.conj()  # Without a direct link, phase 0.
    along = np.abs(arrival)
    amplitude = np.sqrt(gain * (gain + along + along) + direct_gain * direct_gain)
    added = arrival * np.reciprocal(along) * gain
    return PairGains(
        holder, amplitude - direct_gain, lambda i, k: added[i, k, None] * rows.take(i, axis=0)
    )


def _of_pairs(
    holder: Holder, rows: ComplexArray, direct: ComplexArray, direct_gain: FloatArray, rounds: int
) -> PairGains:
    reflected = np.maximum(np.sqrt(power(rows), dtype=float) - direct_gain, 0)
    return PairGains(holder, reflected, lambda i, k: rows[i, k] - direct[k], rounds)
