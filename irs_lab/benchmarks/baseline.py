"""The short baseline: a dozen lines of NumPy, with settings picked in hindsight for each case."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from irs_core.array_types import ComplexArray, IntArray
from irs_lab.benchmarks.figure import median_ms
from protocol.channels import Channels
from protocol.radio import rates_mbps, tile_rows

ROUNDS = range(31)
NEAR = 0.999

BaselineDecision = tuple[IntArray, ComplexArray]
"""The user of each tile, (I,), and the reflections, (I, N)."""


def short_baseline(
    channels: Channels, first_beam: Callable[[Channels], ComplexArray], rounds: int
) -> BaselineDecision:
    """Value each pair under a first beam, assign, and tune the chosen pairs. For K = I."""
    direct, tile_user, bs_tile = channels.direct, channels.tile_user, channels.bs_tile
    beams = first_beam(channels)
    gains = np.einsum("ikn,ink->ik", np.abs(tile_user), np.abs(bs_tile @ beams.T))
    gains += np.abs((direct * beams).sum(axis=-1))
    rates = np.log1p(np.square(channels.snr_amplitude * gains))
    tiles, users = linear_sum_assignment(rates, maximize=True)
    direct, tile_user, beams = direct[users], tile_user[tiles, users], beams[users]

    def align(beams: ComplexArray) -> ComplexArray:
        paths = tile_user * (bs_tile @ beams[..., None])[..., 0]
        arrival = np.exp(1j * np.angle((direct * beams).sum(axis=-1, keepdims=True)))
        return paths.conj() / np.abs(paths) * arrival

    reflection = align(beams)
    for _ in range(rounds):
        reflection = align(_mrt(direct + ((tile_user * reflection)[:, None] @ bs_tile)[:, 0]))
    return users, reflection


def direct_beam(channels: Channels) -> ComplexArray:
    return _mrt(channels.direct)


def top_eigenvector(channels: Channels) -> ComplexArray:
    cells = channels.bs_tile.reshape(-1, channels.antennas)
    return np.linalg.eigh(cells.conj().T @ cells)[1][None, :, -1].repeat(channels.users, axis=0)


def ones(channels: Channels) -> ComplexArray:
    return np.full_like(channels.direct, channels.antennas**-0.5)


def best_baseline(
    frames: Sequence[Channels], rate: float, *, sight: bool
) -> partial[BaselineDecision]:
    """The quickest first beam and rounds that come within 0.1% of `rate`, or else the best."""
    blocked = not frames[0].direct.any()
    near, rates = [], {}
    for first_beam in [ones if blocked else direct_beam] + [top_eigenvector] * (sight or blocked):
        known = {frame: first_beam(frame) for frame in frames}.__getitem__
        for rounds in ROUNDS:
            method = partial(short_baseline, first_beam=first_beam, rounds=rounds)
            rates[method] = own_rate(frames, partial(method, first_beam=known))
            if rates[method] >= NEAR * rate:
                near.append(method)
                break
    if len(near) > 1:
        return near[np.argmin(median_ms(frames, *near))]
    return max(rates, key=rates.__getitem__)


def own_rate(frames: Sequence[Channels], method: Callable[[Channels], BaselineDecision]) -> float:
    """The mean sum rate of equation (3), which all methods maximize: each user's own tiles."""
    rates = []
    for frame in frames:
        association, reflection = method(frame)
        own = association[:, None, None] == np.arange(frame.users)[:, None]
        rows = frame.direct + (own * tile_rows(frame, reflection)).sum(axis=0)
        rates.append(rates_mbps(frame, rows).sum())
    return float(np.mean(rates))


def _mrt(rows: ComplexArray) -> ComplexArray:
    return rows.conj() / np.linalg.norm(rows, axis=-1, keepdims=True)
