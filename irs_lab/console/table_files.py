"""Table files that come from the page and go to it. A file's name is only ever a label."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import Entry, load_codebook
from irs_hw.tables.reading import Flat
from irs_hw.tables.text_grids import format_tables
from irs_lab.console.messages import Body


class Codebook(NamedTuple):
    name: str
    entries: list[Entry]
    is_stored: bool = False


class _Options(Body):
    name: str = "the file"
    unit: Unit | None = None
    variable: str | None = None
    flat: Flat | None = None
    axes: str | None = None
    first_state: int = 0


def read_upload(content: bytes, options: dict[str, str], plan: Plan) -> Codebook:
    """Read a file as `irs flash` would. Of its name, only a plain ending reaches the disk."""
    options.pop("token", None)
    try:
        given = msgspec.convert(options, _Options, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"wrong request: {error}.") from None
    name = given.name[-200:]
    ending = re.search(r"\.[A-Za-z0-9]{1,5}\Z", name)
    with tempfile.TemporaryDirectory(prefix="irs-") as folder:
        path = Path(folder, "table" + (ending[0] if ending else ""))
        path.write_bytes(content)
        try:
            entries = load_codebook(
                path,
                plan,
                unit=given.unit,
                variable=given.variable,
                flat=given.flat,
                axes=given.axes and given.axes.upper(),
                first_state=given.first_state,
            )
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
    return Codebook(name, entries)


def table_csv(tables: Sequence[Table], readable: Sequence[bool]) -> str:
    """As `irs read` prints it, with a comment on each board that could not be read."""
    doubts = [
        f"# board {number} cannot be read: this is what it was sent\n"
        for number, can in enumerate(readable)
        if not can
    ]
    return "".join(doubts) + format_tables(tables)
