"""Tiles that take only stored beams: each gets the best of them, in place of a table of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_hw.beams.quantizer import reflect
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.radio import spectral_efficiency, tile_rows

_MOST_PASSES = 8  # No pass lowers a user's own gain, but users can undo each other's for ever.


def choose_beams(
    channels: Channels,
    tables: Table,
    states: Sequence[ComplexArray],
    stored: Mapping[int, Table],
    users: IntArray | None,
) -> Table:
    """Replace the tables, (I, N), of the tiles that have `stored` ones, (B, cells).

    Tile by tile, each takes the beam that is best for its user in `users`, given what all other
    tiles reflect; or without `users`, the best for the sum rate.
    """
    tables = tables.copy()
    shares = tile_rows(channels, reflect(tables, states))
    offers = {tile: _offers(channels, tile, states[tile][own]) for tile, own in stored.items()}
    chosen: dict[int, int] = {}
    for _ in range(_MOST_PASSES):
        before = dict(chosen)
        for tile, offered in offers.items():
            rows = channels.direct + shares.sum(axis=0) - shares[tile] + offered
            rates = spectral_efficiency(channels.snr_amplitude * np.linalg.norm(rows, axis=-1))
            merit = rates.sum(axis=1) if users is None else rates[:, users[tile]]
            chosen[tile] = int(merit.argmax())
            shares[tile] = offered[chosen[tile]]
        if chosen == before or len(offers) == 1:
            break
    for tile, beam in chosen.items():
        tables[tile, : stored[tile].shape[1]] = stored[tile][beam]
    return tables


def closest_beams(
    wanted: ComplexArray, tables: Table, states: Sequence[ComplexArray], stored: Mapping[int, Table]
) -> Table:
    """As `choose_beams`, for the reflections, (I, N), that a user's own policy asks for."""
    tables = tables.copy()
    for tile, own in stored.items():
        cells = own.shape[1]
        errors = np.linalg.norm(states[tile][own] - wanted[tile, :cells], axis=1)
        tables[tile, :cells] = own[errors.argmin()]
    return tables


def _offers(channels: Channels, tile: int, reflections: ComplexArray) -> ComplexArray:
    """What the tile adds to each user's row with each beam. (B, cells) -> (B, K, M)."""
    cells = reflections.shape[1]
    paths = channels.tile_user[tile, :, :cells].T[..., None] * channels.bs_tile[tile, :cells, None]
    return np.tensordot(reflections, paths, axes=1)
