"""From a description's file to a kind of board."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from msgspec import structs

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.beams.stored import StoredBeams
from irs_hw.boards.described.beams import beams_of
from irs_hw.boards.described.codes import Codings
from irs_hw.boards.described.dialogue import Dialogue
from irs_hw.boards.described.driver import DescribedDriver
from irs_hw.boards.described.emulator import DescribedFirmware, habits_of
from irs_hw.boards.described.keys import MAX_CELLS, DescriptionKeys, StateCode, read_keys, wrong
from irs_hw.boards.described.order import wiring_of
from irs_hw.boards.kind import FullKind
from irs_hw.layout import Layout, bits_for, idle_table, parse_grid, stand_in_layout
from irs_hw.states import STATES_HOLD


def load_description(path: StrPath) -> FullKind:
    """The kind of board that a TOML file describes. An error names the file and the key."""
    keys = read_keys(path)
    try:
        return described_kind(keys, Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def described_kind(keys: DescriptionKeys, folder: Path = Path()) -> FullKind:
    layout, stored = _with_beams(keys, folder) if keys.beams else (_layout(keys), None)
    table = keys.table
    codes: Sequence[StateCode] = table.codes or range(layout.state_count)
    pad = 0 if table.padding.code is None else table.padding.code
    reflection = volts = None
    if varactor := keys.varactor:
        from irs_hw.boards.described.varactor import VOLTS_FORMAT, biases_of

        if table.codes or table.padding.code is not None:
            key = "table.codes" if table.codes else "table.padding.code"
            raise wrong(key, "does not go with [varactor], which keeps every code in range.")
        codes, volts, reflection = biases_of(varactor, folder, layout.state_count, table.format)
        pad = codes[0]
        if varactor.send == "volts":
            table = structs.replace(table, format=table.format or VOLTS_FORMAT)
    wiring = wiring_of(table, layout)
    codings = Codings(table, wiring, codes, pad, varactor, stored)
    dialogue = Dialogue.of(keys, codings)
    codings.refuse_idle_keys()
    for step in dialogue.write:  # Refuse a length that its form cannot hold, before any write.
        if step.send and step.send.has_summary:
            step.send.render(idle_table(layout))
    return FullKind(
        keys.line.baud or 0,
        layout,
        partial(DescribedDriver, layout, dialogue),
        partial(DescribedFirmware, layout, dialogue),
        line=keys.line.type,
        habits=habits_of(dialogue),
        survives_garbage=False,
        wiring=None if stored else wiring,
        answer_port=keys.line.answer_port,
        states=reflection,
        volts=volts,
    )


def _with_beams(
    keys: DescriptionKeys, folder: Path
) -> tuple[Layout, tuple[StoredBeams, list[bytes]]]:
    assert keys.beams
    for key in "tiles", "group":
        if getattr(keys, key) != "1x1":
            raise wrong(key, "does not go with [beams], since a beam sets the whole board.")
    if keys.beams.codebook:
        stored = beams_of(keys.beams, folder, cells := _layout(keys))
        return replace(cells, beams=stored[0]), stored
    for key in "rows", "columns", "pitch_m", "states", "varactor":
        if getattr(keys, key) is not None:
            raise wrong(key, "is of no use without the beams' tables in `beams.codebook`. Drop it.")
    stored = beams_of(keys.beams, folder, None)
    return stand_in_layout(stored[0], _band_hz(keys)), stored


def _band_hz(keys: DescriptionKeys) -> tuple[float, float] | None:
    if keys.band_hz and keys.band_hz[0] > keys.band_hz[1]:
        raise wrong("band_hz", "takes the lowest carrier, then the highest.")
    if not keys.band_hz and keys.varactor and (carrier_hz := keys.varactor.frequency_hz):
        return carrier_hz * (1 - STATES_HOLD), carrier_hz * (1 + STATES_HOLD)
    return keys.band_hz


def _layout(keys: DescriptionKeys) -> Layout:
    if keys.rows is None or keys.columns is None or keys.pitch_m is None:
        key = next(one for one in ("rows", "columns", "pitch_m") if getattr(keys, one) is None)
        raise InputError(f"missing required field `{key}`.")
    if keys.rows * keys.columns > MAX_CELLS:
        raise wrong("rows", f"times `columns` is over the limit of {MAX_CELLS:,} cells.")
    count, pitch_m = _state_count(keys), keys.pitch_m
    pitch_x_m, pitch_y_m = pitch_m if isinstance(pitch_m, tuple) else (pitch_m, pitch_m)
    if not (0 < pitch_x_m <= 1 and 0 < pitch_y_m <= 1):
        raise wrong("pitch_m", "is the cells' spacing in metres, over 0 and up to 1.")
    down, across = parse_grid(keys.tiles, "`tiles`")
    if keys.rows % down or keys.columns % across:
        raise wrong("tiles", f"does not divide {keys.rows} x {keys.columns} cells.")
    band_hz = _band_hz(keys)
    group = parse_grid(keys.group, "`group`")
    try:
        return Layout(
            *(keys.rows, keys.columns, bits_for(count), pitch_x_m, pitch_y_m),
            tile_grid=(down, across),
            band_hz=band_hz,
            states=count,
            group=group,
        )
    except InputError as error:
        raise wrong("group", f"does not fit: {error}") from None


def _state_count(keys: DescriptionKeys) -> int:
    key, listed = "table.codes", len(keys.table.codes or ())
    if keys.varactor:
        key, listed = "varactor.volts", len(keys.varactor.volts or ())
    if listed and keys.states and listed != keys.states:
        raise wrong(key, f"has {listed} values, but `states` is {keys.states}.")
    if not (count := listed or keys.states):
        raise wrong("states", "is missing. Give how many a cell has, such as 2.")
    return count
