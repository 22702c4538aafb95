"""What a client may learn of a controller's boards, beyond their tiles."""

from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.tiles import StatePairs, TileSide

_Grid = tuple[TileSide, TileSide]
"""Rows and columns."""


class CellOrder(Struct, frozen=True):
    """The order of a board's cells on its line, before it is turned.

    Attributes:
        block: The rows and columns of cells that one place of a message sets.
        blocks: For each place in turn, its block's number, counted row by row from the top left.
    """

    block: _Grid
    blocks: tuple[Annotated[int, Meta(ge=0)], ...]


class BeamList(Struct, frozen=True):
    """The beams of a board that takes only those, in the order of their numbers.

    Attributes:
        az_deg: Each one's azimuth, or None if it aims nowhere.
        el_deg: Its elevation, likewise.
        idle: The number of the one to fall back on.
        tables: A byte for each cell, beam after beam and row by row; None if they are unknown.
            Then the board's cells are a stand-in: the letters "beam", and its number in two bytes,
            the high one first.
    """

    az_deg: tuple[float | None, ...]
    el_deg: tuple[float | None, ...]
    idle: int = 0
    tables: bytes | None = None


class BoardDescription(Struct, frozen=True, kw_only=True):
    """One board of a controller, as it is mounted and seen from the front.

    Attributes:
        name: Such as "opensourceris:/dev/ttyUSB0".
        kind: Such as "opensourceris".
        serial_number: What it reports: "" if it has none, and None if it did not open.
        rows: Cells from top to bottom.
        columns: Cells from left to right.
        pitch_m: From one cell to the next, (x, y).
        center_m: Where its middle is on the surface, (x, y): x to the right, and y up.
        rotation_deg: How far it is turned clockwise: 0, 90, 180 or 270.
        tile_grid: The rows and columns of its equal tiles, which follow each other row by row.
        group: The rows and columns of each block of cells that switch together.
        own_tile_grid: The hardware's `tile_grid`, without the controller's `--split`.
        own_group: The hardware's `group`, without the controller's `--group`.
        states: What each state reflects, as S pairs of a real and an imaginary part.
        states_known: False if nobody gave the states, so that they count as ideal.
        band_hz: The lowest and highest carrier that the hardware works at, if known.
        proof: The best status that it can give: "confirmed", "acknowledged" or "sent". None if it
            did not open.
        readable: Whether it can tell its table.
        order: That of a described board's cells on its line; None for other kinds.
        beams: Its stored beams, if it takes no other tables; else `msgspec.UNSET`, which is false.
    """

    name: str
    kind: str
    serial_number: str | None
    rows: TileSide
    columns: TileSide
    pitch_m: tuple[float, float]
    center_m: tuple[float, float]
    rotation_deg: Annotated[int, Meta(ge=0, le=270, multiple_of=90)]
    tile_grid: _Grid
    group: _Grid
    own_tile_grid: _Grid
    own_group: _Grid
    states: StatePairs
    states_known: bool
    band_hz: tuple[float, float] | None
    proof: str | None
    readable: bool
    order: CellOrder | None = None
    beams: BeamList | UnsetType = UNSET
