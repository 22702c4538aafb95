"""Surface files: the boards, how they are mounted, and their calibration, in TOML."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlencode

from msgspec import Meta, Struct

from irs_core import claims
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import read_toml, validate
from irs_core.readers.text import MAX_TEXT_BYTES
from irs_hw.calibration.load import load_states
from irs_hw.kinds import anchored, find_kind
from irs_hw.layout import Layout, bits_for, parse_grid
from irs_hw.layout_keys import Pitch, Side, StateCount
from irs_hw.states import MAX_BITS
from irs_hw.surfaces.mount import Mount, check_distinct

FORMAT_VERSION = 1
MAX_BOARDS = 256

_Coordinate = Annotated[float, Meta(ge=-1000, le=1000)]
_Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]


class _Layout(Struct, forbid_unknown_fields=True):
    rows: Side
    columns: Side
    pitch_x_m: Pitch
    pitch_y_m: Pitch
    bits: Annotated[int, Meta(ge=1, le=MAX_BITS)] | None = None
    states: StateCount | None = None
    tiles: str = "1x1"


class _Board(Struct, forbid_unknown_fields=True):
    kind: str
    port: _Text | None = None
    serial_number: _Text | int | None = None
    position_m: tuple[_Coordinate, _Coordinate] | None = None
    rotation_deg: Literal[0, 90, 180, 270] = 0
    split: str | None = None
    group: str | None = None
    states: _Text | Annotated[list[_Text], Meta(min_length=1)] | None = None
    s_parameter: _Text | None = None
    layout: _Layout | None = None
    settings: dict[str, str | bool | int | float] = {}


class _Surface(Struct, forbid_unknown_fields=True):
    board: Annotated[list[_Board], Meta(min_length=1, max_length=MAX_BOARDS)]


def load_surface(
    path: StrPath, *, frequency_hz: float | None = None, calibrated: bool = True
) -> list[Mount]:
    """Read a surface file: its boards, how they are mounted, and their measured states.

    Args:
        path: The TOML file. Paths in it are taken from its folder.
        frequency_hz: Where states that were measured over several frequencies are interpolated.
        calibrated: If False, the files of states are not read, and so need no `frequency_hz`.

    Returns:
        A Mount for each board, for `Surface.open` or `Plan.offline`. No port was opened.

    Raises:
        InputError: The file, or one that it names, is missing or wrong.
    """
    keys = read_toml(path, version=FORMAT_VERSION, max_bytes=MAX_TEXT_BYTES)
    try:
        surface = validate(keys, _Surface, source=path)
    except InputError as error:
        known = ", ".join(_Board.__struct_fields__)
        raise InputError(f"{error}\nEach [[board]] takes {known}.") from None

    mounts = []
    for number, board in enumerate(surface.board):
        try:
            mounts.append(_mount(board, Path(path).parent, frequency_hz, calibrated))
        except InputError as error:
            raise InputError(f"{path}, board {number}: {error}") from None
    check_distinct(mounts)
    return mounts


def _mount(board: _Board, folder: Path, frequency_hz: float | None, calibrated: bool) -> Mount:
    name, port = anchored(board.kind, board.port or "", folder)
    kind = find_kind(name)
    if board.settings and not kind.configure:
        raise InputError(f"{board.kind} has no settings. Leave `settings` out.")
    if board.settings:
        texts = {
            key: str(one).lower() if isinstance(one, bool) else one
            for key, one in board.settings.items()
        }
        port += ("&" if "?" in port else "?") + urlencode(texts)
    if board.layout and not kind.reports_layout:
        raise InputError(f"the layout of {board.kind} is fixed. Leave `layout` out.")
    names = [board.states] if isinstance(board.states, str) else board.states or []
    paths = [folder / one for one in names]
    for path in paths:  # No output may replace them, even where this run has no use for them.
        claims.will_read(path)
    if board.s_parameter and not paths:
        raise InputError("`s_parameter` says how to read `states`. Name those, or leave it out.")
    states = None
    if paths and calibrated:
        states = load_states(paths, frequency_hz=frequency_hz, s_parameter=board.s_parameter)
    return Mount(
        name,
        port or None,
        serial_number=None if board.serial_number is None else str(board.serial_number),
        position_m=board.position_m,
        rotation_deg=board.rotation_deg,
        split=None if board.split is None else parse_grid(board.split, "split"),
        group=None if board.group is None else parse_grid(board.group, "group"),
        states=states,
        layout=_layout(board.layout) if board.layout else None,
    )


def _layout(given: _Layout) -> Layout:
    down, across = parse_grid(given.tiles, "grid of tiles")
    if given.rows % down or given.columns % across:
        raise InputError(f"{given.tiles} tiles do not divide {given.rows} x {given.columns} cells.")
    if not (bits := given.bits or bits_for(given.states or 1)):
        raise InputError("its layout needs `bits`, or `states` for their number.")
    pitch_m = given.pitch_x_m, given.pitch_y_m
    return Layout(given.rows, given.columns, bits, *pitch_m, (down, across), states=given.states)
