"""The mounts of the boards that controllers describe."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from irs_core.errors import InputError
from irs_hw.beams.stored import StoredBeams
from irs_hw.boards.kind import FullKind
from irs_hw.layout import Layout, bits_for
from irs_hw.states import even_states
from irs_hw.surfaces.mount import Hosted, HostedMount, Mount
from irs_hw.surfaces.plan import turned
from irs_hw.surfaces.rack import Rack
from irs_hw.wiring import Wiring
from protocol.boards import BoardDescription
from protocol.messages import Description


def mounts_described(
    descriptions: Mapping[str, Description], open_rack: Callable[[], Rack]
) -> list[Mount]:
    """`descriptions` go by address, which joins each board's name if there are several."""
    hosted: list[Hosted] = []
    mounts = []
    for address, description in descriptions.items():
        for board in description.boards:
            kind = _kind(board)
            is_ideal = kind.states is None or np.array_equal(
                kind.states, even_states(len(board.states))
            )
            name = f"{board.name} at {address}" if len(descriptions) > 1 else board.name
            states_hz = None if is_ideal else description.frequency_hz
            hosted.append(Hosted(name, kind, open_rack, hosted, states_hz))
            mounts.append(_mount(board, hosted[-1]))
    return mounts


def _mount(board: BoardDescription, host: Hosted) -> Mount:
    _, has_port, port = board.name.partition(f"{board.kind}:")
    return HostedMount(
        board.kind,
        port if has_port else None,
        serial_number=None if has_port or board.name == board.kind else board.serial_number,
        position_m=board.center_m,
        rotation_deg=board.rotation_deg,
        split=None if board.tile_grid == board.own_tile_grid else board.tile_grid,
        group=None if board.group == board.own_group else board.group,
        host=host,
    )


def _kind(board: BoardDescription) -> FullKind:
    layout = layout_described(board)
    states = np.array([complex(*one) for one in board.states]) if board.states_known else None
    if not board.order:
        return FullKind(layout=layout, states=states)
    block, blocks = board.order.block, board.order.blocks
    shape = layout.rows // block[0], layout.columns // block[1]
    if sorted(blocks) != list(range(math.prod(shape))):
        raise InputError(f"the order of {board.name} does not name each cell once.")
    return FullKind(layout=layout, states=states, wiring=Wiring(shape, block, (np.array(blocks),)))


def layout_described(board: BoardDescription) -> Layout:
    mounted = Layout(
        board.rows,
        board.columns,
        bits_for(len(board.states)),
        *board.pitch_m,
        board.own_tile_grid,
        board.band_hz,
        states=len(board.states),
        group=board.own_group,
        beams=_beams(board),
    )
    return turned(mounted, board.rotation_deg)


def _beams(board: BoardDescription) -> StoredBeams | None:
    if not (listed := board.beams):
        return None
    tables = None
    if listed.tables is not None:
        if len(listed.tables) != len(listed.az_deg) * board.rows * board.columns:
            raise InputError(f"the beams of {board.name} do not each have a table.")
        tables = np.frombuffer(listed.tables, np.uint8).reshape(-1, board.rows, board.columns)
    az_deg, el_deg = np.array(listed.az_deg, float), np.array(listed.el_deg, float)
    return StoredBeams(az_deg, el_deg, tables=tables, idle=listed.idle)
