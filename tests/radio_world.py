"""Channels for tests, and the rate formula written out independently of the product."""

import itertools

import numpy as np

from bs_sim import draw_frames, load_scenario
from protocol import Channels


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def varactor_states(count):
    """Even steps of voltage: crowded at both ends, short of a full turn, and lossy in between."""
    phase = np.radians(160) * np.tanh(5 * (np.linspace(0, 1, count) - 0.4))
    return (1 - 0.45 * np.exp(-(phase**2))) * np.exp(1j * phase)


def small_channels(seed=0, *, tiles=2, users=2, cells=4, antennas=2, direct=1.0, quotas=None):
    rng = np.random.default_rng(seed)
    return Channels(
        direct * gaussian(rng, users, antennas),
        gaussian(rng, tiles, users, cells) * rng.lognormal(0, 0.7, (tiles, users, 1)),
        gaussian(rng, tiles, cells, antennas),
        0.0,
        0.0,
        1e6,
        quotas,
    )


def paper_frames(count, seed=0, **changes):
    scenario = load_scenario("paper").changed(**changes)
    return list(itertools.islice(draw_frames(scenario, seed=seed), count))


def true_rates(channels, reflection):
    rows = channels.direct + np.einsum(
        "ikn,in,inm->km", channels.tile_user, np.asarray(reflection, complex), channels.bs_tile
    )
    snr = 10 ** ((channels.power_dbm - channels.noise_dbm) / 10) * (np.abs(rows) ** 2).sum(axis=1)
    return channels.bandwidth_hz / 1e6 * np.log2(1 + snr)


def associations(tiles, quotas):
    """Every way to give out all tiles that meets the quotas."""
    for users in itertools.product(range(len(quotas)), repeat=tiles):
        if all(users.count(user) >= quota for user, quota in enumerate(quotas)):
            yield np.array(users)
