"""A surface in the backhaul's words: its tiles, its boards, and how a write went."""

import math

from msgspec import UNSET
from msgspec.structs import replace

from irs_hw.beams.stored import StoredBeams
from irs_hw.states import STATES_HOLD
from irs_hw.surfaces.mount import kind_of, known_states
from irs_hw.surfaces.plan import Tile as MountedTile
from irs_hw.surfaces.plan import turned
from irs_hw.surfaces.surface import Surface, TileReport, own_layout
from protocol.boards import BeamList, BoardDescription, CellOrder
from protocol.messages import TileResult
from protocol.tiles import Tile, as_tile


def advertise_tile(tile: MountedTile, frequency_hz: float | None) -> Tile:
    if not (frequency_hz and tile.measured):
        return as_tile(tile)
    band_hz = frequency_hz * (1 - STATES_HOLD), frequency_hz * (1 + STATES_HOLD)
    return replace(as_tile(tile), band_hz=band_hz)


def advertise_board(surface: Surface, index: int) -> BoardDescription:
    plan = surface.plan
    mount, layout, whole = plan.mounts[index], plan.layouts[index], plan.boards[index]
    own, wiring = turned(own_layout(surface, index), mount.rotation_deg), kind_of(mount).wiring
    return BoardDescription(
        name=mount.name,
        kind=mount.kind,
        serial_number=surface.serial_numbers[index],
        rows=layout.rows,
        columns=layout.columns,
        pitch_m=(layout.pitch_x_m, layout.pitch_y_m),
        center_m=whole.center_m,
        rotation_deg=mount.rotation_deg,
        tile_grid=layout.tile_grid,
        group=layout.group,
        own_tile_grid=own.tile_grid,
        own_group=own.group,
        states=as_tile(whole).states,
        states_known=known_states(mount) is not None,
        band_hz=layout.band_hz,
        proof=surface.proofs[index],
        readable=surface.readable[index],
        order=CellOrder(wiring.block, tuple(wiring.cells.tolist())) if wiring else None,
        beams=_advertise_beams(layout.beams) if layout.beams else UNSET,
    )


def _advertise_beams(beams: StoredBeams) -> BeamList:
    az_deg, el_deg = (
        tuple(None if math.isnan(one) else one for one in angles.tolist())
        for angles in (beams.az_deg, beams.el_deg)
    )
    tables = None if beams.tables is None else beams.tables.tobytes()
    return BeamList(az_deg, el_deg, beams.idle, tables)


def result(report: TileReport) -> TileResult:
    states = None if report.states is None else report.states.tolist()
    return TileResult(report.status, states, report.detail)
