"""How a log describes the boards: in words that identify them, and in numbers that give a Plan."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from irs_hw.beams.stored import StoredBeams, digest_of
from irs_hw.layout import Layout, bits_for, has_cells
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface

_SIZE = re.compile(r".*, (\d{1,5}) x (\d{1,5}) cells of (\d{1,3}) states, turned by \d+", re.DOTALL)
_GROUPS = re.compile(r", in groups of \d+x\d+$")


class BoardGeometry(Struct, omit_defaults=True):
    """One board, as mounted. `beams_deg` has the angles of stored beams without known tables."""

    kind: str
    rows: int
    columns: int
    pitch_m: tuple[float, float]
    center_m: tuple[float, float]
    tile_grid: tuple[int, int]
    group: tuple[int, int]
    band_hz: tuple[float, float] | None
    states: list[tuple[float, float]]
    beams_deg: list[tuple[float, float] | None] = []


class BoardSize(NamedTuple):
    rows: int
    columns: int
    states: int


def identify(surface: Surface) -> list[str]:
    """What must stay the same for readings to keep their meaning. A port's name need not."""
    boards = zip(surface.plan.mounts, surface.plan.layouts, surface.serial_numbers, strict=True)
    return [
        f"{Path(mount.kind).name} no. {serial_number or 'unknown'}, {layout.rows} x "
        f"{layout.columns} cells of {layout.state_count} states, turned by {mount.rotation_deg}"
        + (f", with the stored beams {digest_of(layout.beams)}" if layout.beams else "")
        + ("" if layout.group == (1, 1) else ", in groups of {}x{}".format(*layout.group))
        for mount, layout, serial_number in boards
    ]


def are_same(logged: list[str], boards: list[str], *, groups: bool) -> bool:
    """Whether a log's `boards` are those that `identify` gave; with `groups`, those too."""

    def plain(words: str) -> str:
        # Release 1.0 left a gap for a board without a serial number.
        return (words if groups else _GROUPS.sub("", words)).replace(" no. , ", " no. unknown, ")

    return list(map(plain, logged)) == list(map(plain, boards))


def size_of(words: str) -> BoardSize:
    """From a board's words, which the logs of every release have."""
    if not (match := _SIZE.match(words)):
        raise ValueError("it does not give each board's size")
    return BoardSize(*map(int, match.groups()))


def geometry_of(plan: Plan) -> list[BoardGeometry]:
    return [
        BoardGeometry(
            Path(mount.kind).name,
            board.rows,
            board.columns,
            (float(board.pitch_x_m), float(board.pitch_y_m)),
            board.center_m,
            layout.tile_grid,
            board.group,
            board.band_hz,
            [(state.real, state.imag) for state in board.states.tolist()],
            [] if has_cells(layout) else _angles_deg(layout.beams),
        )
        for mount, layout, board in zip(plan.mounts, plan.layouts, plan.boards, strict=True)
    ]


def _angles_deg(beams: StoredBeams | None) -> list[tuple[float, float] | None]:
    directions = map(beams.direction, range(len(beams))) if beams else ()
    return [(one.az_deg, one.el_deg) if one else None for one in directions]


def plan_of(geometry: list[BoardGeometry]) -> Plan:
    """The inverse of `geometry_of`. It needs no description file, and can open no board."""
    mounts, layouts = [], []
    for one in geometry:
        if min(one.rows, one.columns, *one.tile_grid, *one.pitch_m) <= 0:
            raise ValueError("a board's size must be positive")
        count = len(one.states)
        angles_deg = np.array([pair or (None, None) for pair in one.beams_deg], float)
        layout = Layout(
            *(one.rows, one.columns, bits_for(count), *one.pitch_m, one.tile_grid, one.band_hz),
            states=count,
            group=one.group,
            beams=StoredBeams(*angles_deg.T) if one.beams_deg else None,
        )
        states = np.array(one.states).view(complex)[:, 0]
        mounts.append(Mount(one.kind, position_m=one.center_m, states=states, layout=layout))
        layouts.append(layout)
    return Plan(mounts, layouts)
