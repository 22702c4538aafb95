"""The keys of a board description, with their types and ranges."""

import difflib
import re
from typing import Annotated, Literal, get_args, get_type_hints

from msgspec import Meta, Struct, field

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import read_toml, validate
from irs_hw.beams.stored import MAX_BEAMS
from irs_hw.board import Proof
from irs_hw.layout_keys import Side, StateCount

FORMAT_VERSION = 1
MAX_CELLS = 1 << 16
MAX_STEPS = 32

_Hertz = Annotated[float, Meta(ge=1e6, le=1e15)]
_Volts = Annotated[float, Meta(ge=-1000, le=1000)]
_Seconds = Annotated[float, Meta(ge=0, le=60)]
_Count = Annotated[int, Meta(ge=0, le=1024)]
_Short = Annotated[str, Meta(max_length=64)]
_Message = Annotated[str, Meta(min_length=1, max_length=4096)]
_Code = int | Annotated[str, Meta(min_length=1, max_length=256)]
_Path = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
_Messages = _Message | Annotated[list[_Message], Meta(max_length=MAX_STEPS)]

StateCode = int | float | _Short
Angles = float | list[float] | _Short
Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]


class _Keys(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class LineKeys(_Keys, frozen=True):
    type: Literal["serial", "tcp", "udp"]
    baud: Annotated[int, Meta(ge=300, le=100_000_000)] | None = None
    wait_s: _Seconds = 0
    banner: _Message | None = None
    timeout_s: Annotated[float, Meta(ge=0.01, le=60)] = 1
    settle_s: _Seconds = 0
    refuse: _Messages = []
    ignore: _Messages = []
    answer_port: Annotated[int, Meta(ge=1, le=65535)] | None = None


class PaddingKeys(_Keys, frozen=True):
    before: _Count = 0
    after: _Count = 0
    before_line: _Count = 0
    after_line: _Count = 0
    code: StateCode | None = None


class TableKeys(_Keys, frozen=True):
    order: Literal["rows", "columns"] | list[int | list[int]] = "rows"
    start: Corner | None = None
    snake: bool = False
    per: Literal["group", "cell"] = "group"
    codes: Annotated[list[StateCode], Meta(min_length=2, max_length=256)] | None = None
    padding: PaddingKeys = field(default_factory=PaddingKeys)
    # For {text}.
    format: _Short | None = None
    separator: _Short = ""
    line_separator: _Short | None = None
    label: _Short = ""
    # For the packed forms.
    bits: Annotated[int, Meta(ge=1, le=32)] | None = None
    first: Literal["highest", "lowest"] | None = None
    fill: Literal["after", "before"] | None = None


class StepKeys(_Keys, frozen=True):
    send: _Message | None = None
    expect: _Message | None = None
    wait_s: _Seconds = 0


class VaractorKeys(_Keys, frozen=True):
    curve: _Path
    range_v: tuple[_Volts, _Volts]
    send: Literal["volts", "words"]
    frequency_hz: _Hertz | None = None
    s_parameter: str | None = None
    dac_bits: Annotated[int, Meta(ge=1, le=16)] | None = None
    dac_range_v: tuple[_Volts, _Volts] | None = None
    volts: Annotated[tuple[_Volts, ...], Meta(min_length=2, max_length=256)] | None = None


class BeamKeys(_Keys, frozen=True):
    az_deg: float | None = None
    el_deg: float | None = None
    code: _Code | None = None


class CodebookKeys(_Keys, frozen=True):
    file: _Path
    variable: str | None = None
    flat: Literal["rows", "columns"] | None = None
    axes: str | None = None
    first_state: Literal[0, 1] = 0


class BeamsKeys(_Keys, frozen=True):
    each: Annotated[list[BeamKeys], Meta(max_length=MAX_BEAMS)] = []
    az_deg: Angles | None = None
    el_deg: Angles | None = None
    fastest: Literal["az", "el"] | None = None
    code: Annotated[str, Meta(min_length=1, max_length=256)] = "{number}"
    first: Annotated[int, Meta(ge=0, le=1 << 31)] = 0
    idle: _Code | None = None
    codebook: _Path | CodebookKeys | None = None


Steps = StepKeys | Annotated[list[StepKeys], Meta(max_length=MAX_STEPS)]


class DescriptionKeys(_Keys, frozen=True):
    line: LineKeys
    write: Steps
    rows: Side | None = None
    columns: Side | None = None
    pitch_m: float | tuple[float, float] | None = None  # msgspec garbles ranges in this union.
    states: StateCount | None = None
    group: str = "1x1"
    tiles: str = "1x1"
    band_hz: tuple[_Hertz, _Hertz] | None = None
    proof: Proof | None = None
    table: TableKeys = field(default_factory=TableKeys)
    varactor: VaractorKeys | None = None
    beams: BeamsKeys | None = None
    open: Steps = []
    read: Steps = []
    close: Steps = []


_SECTIONS: dict[str, type[_Keys]] = {
    "": DescriptionKeys,
    "line": LineKeys,
    "table": TableKeys,
    "table.padding": PaddingKeys,
    "varactor": VaractorKeys,
    "beams": BeamsKeys,
    "beams.each": BeamKeys,
    "beams.codebook": CodebookKeys,
    **dict.fromkeys(["open", "write", "read", "close"], StepKeys),
}


def read_keys(path: StrPath) -> DescriptionKeys:
    keys = read_toml(path, version=FORMAT_VERSION)
    if "board" in keys:
        raise InputError(f"{path} is a surface file, not the description of one board.")
    try:
        return validate(keys, DescriptionKeys, source=path)
    except InputError as error:
        raise InputError(f"{error}{_advice(str(error))}") from None


def wrong(key: str, problem: str) -> InputError:
    """The error for a value that its type lets through."""
    return InputError(f"`{key}` {problem}")


def _advice(message: str) -> str:
    if found := re.search(r"Invalid enum value .* at `([a-z.]*?)\.?([a-z]+)`\.$", message):
        hint = get_type_hints(_SECTIONS[found[1]])[found[2]]
        words = (one for part in (hint, *get_args(hint)) for one in get_args(part))
        return f"\nIts words are {', '.join(one for one in words if isinstance(one, str))}."
    if not (found := re.search(r"unknown field `(.*?)`(?: - at `([a-z.]+))?", message)):
        return ""
    name, known = found[1], _SECTIONS[found[2] or ""].__struct_fields__
    for section, keys in _SECTIONS.items():
        if name in keys.__struct_fields__:  # In TOML, a key belongs to the [section] above it.
            return f"\nIt belongs {f'under [{section}]' if section else 'above every [section]'}."
    close = difflib.get_close_matches(name, known, 1)
    return f"\nDid you mean `{close[0]}`?" if close else f"\nThe keys are {', '.join(known)}."
