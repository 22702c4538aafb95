"""What a client may learn of a controller's boards, beyond their tiles."""

from typing import Annotated

from msgspec import Meta, Struct

from protocol.tiles import Reflections, Side

Grid = tuple[Side, Side]
"""Rows and columns."""


class CellOrder(Struct, frozen=True):
    """The order of a board's cells on its line, before it is turned."""

    block: Grid
    """The cells that one place of a message sets."""
    blocks: tuple[Annotated[int, Meta(ge=0)], ...]
    """For each place in turn, its block's number, row by row."""


class BoardDescription(Struct, frozen=True, kw_only=True):
    """One board as it is mounted, seen from the front. Its tiles follow each other row by row."""

    name: str
    kind: str
    serial_number: str | None
    rows: Side
    columns: Side
    pitch_m: tuple[float, float]
    center_m: tuple[float, float]
    rotation_deg: Annotated[int, Meta(ge=0, le=270, multiple_of=90)]
    tile_grid: Grid
    group: Grid
    own_tile_grid: Grid
    own_group: Grid
    """The hardware's, without what the controller was told to add."""
    states: Reflections
    states_known: bool
    band_hz: tuple[float, float] | None
    proof: str | None
    readable: bool
    order: CellOrder | None = None
