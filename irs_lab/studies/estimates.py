"""Estimates in a study: a made error, and how far any estimate is from the truth."""

from dataclasses import replace

import numpy as np

from controller.solver.cell_groups import CellGroups
from irs_core.array_types import ComplexArray
from protocol.channels import Channels


def with_error(channels: Channels, error_db: float, rng: np.random.Generator) -> Channels:
    """Each coefficient plus Gaussian error, whose power is `error_db` from its link's mean.

    A link joins two of the BS, a tile and a user, so a far user is known as well as a near one.
    """

    def noisy(links: ComplexArray, within: int | tuple[int, int]) -> ComplexArray:
        power = np.square(np.abs(links), dtype=float).mean(axis=within, keepdims=True)
        error = rng.standard_normal((*links.shape, 2)).view(complex)[..., 0]
        return links + np.sqrt(power / 2 * 10 ** (error_db / 10)) * error

    return replace(
        channels,
        direct=noisy(channels.direct, 1),
        tile_user=noisy(channels.tile_user, 2),
        bs_tile=noisy(channels.bs_tile, (1, 2)),
    )


def nmse(seen: Channels, truth: Channels, groups: CellGroups | None) -> float:
    """The error's power over the truth's, in the paths through the cells, or through the groups."""
    error = power = 0.0
    for user in range(truth.users):  # All users' paths at once may not fit the memory.
        guessed, true = (_paths(one, user, groups) for one in (seen, truth))
        error += float(np.square(np.abs(guessed - true), dtype=float).sum())
        power += float(np.square(np.abs(true), dtype=float).sum())
    return error / power if power else np.nan


def _paths(channels: Channels, user: int, groups: CellGroups | None) -> ComplexArray:
    if groups:
        return groups.paths(channels.tile_user[:, user, None], channels.bs_tile)
    return channels.tile_user[:, user, :, None] * channels.bs_tile
