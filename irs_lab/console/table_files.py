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
from irs_hw.surfaces.surface import TileReport
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import Entry, load_codebook
from irs_hw.tables.reading import Flat
from irs_hw.tables.text_grids import format_tables
from irs_lab.console.messages import Body
from irs_lab.console.wanted import by_board, held_table
from irs_lab.console.wording import called

_READ_AS: dict[Unit | None, str] = {"deg": ", read as degrees", "rad": ", read as radians"}


class Codebook(NamedTuple):
    name: str
    entries: list[Entry]
    is_stored: bool = False
    read_as: str = ""

    def describe(self, entry: Entry) -> str:
        if self.is_stored:
            return f"stored beam {entry.id}, at {entry.target}"
        return f"entry {entry.id} of {self.name}{self.read_as}"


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
        path = Path(folder, "upload" + (ending[0] if ending else ""))
        path.write_bytes(content)
        with called(path, name):
            entries = load_codebook(
                path,
                plan,
                unit=given.unit,
                variable=given.variable,
                flat=given.flat,
                axes=given.axes and given.axes.upper(),
                first_state=given.first_state,
            )
    return Codebook(name, entries, read_as=_READ_AS.get(given.unit, ""))


def table_csv(plan: Plan, wanted: Sequence[Table | None], reports: Sequence[TileReport]) -> str:
    """As `irs read` prints it, with a comment on each board that did not report its table."""
    doubts, tables = [], []
    for board, tiles in enumerate(by_board(plan, reports)):
        if (table := held_table(plan, board, tiles)) is None:
            table = wanted[board]
            doubts.append(f"# board {board} is away: this is what it gets when it returns\n")
        elif tiles[0].status in ("sent", "acknowledged"):
            doubts.append(f"# board {board} cannot be read: this is what it was sent\n")
        if table is None:
            raise InputError(f"what {plan.mounts[board].name} holds is not known.")
        tables.append(table)
    return "".join(doubts) + format_tables(tables)
