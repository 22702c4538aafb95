"""The options of the bench commands that name a table."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.beams.stored import MAX_BEAMS
from irs_hw.layout import Table, has_cells
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.forms import may_hold_reflections
from irs_hw.tables.load import Entry, choose, load_codebook
from irs_lab.cli.options.common import INPUT_FILE, CommandFunction, OutputFile, Whole, with_options
from irs_lab.cli.spelling import flag

out_option = click.option(
    "--out",
    type=OutputFile(".csv", ".txt"),
    metavar="TABLE.csv",
    help="Save the table, as `irs flash` takes it.",
)
channels_out_option = click.option(
    "--channels-out",
    type=OutputFile(".npz"),
    metavar="FILE.npz",
    help="Save the learnt channels, as `irs solve` and `irs bs` take them.",
)
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Open no port; print the states as `irs read` would."
)
bytes_option = click.option(
    "--bytes",
    "show_bytes",
    is_flag=True,
    help="With --dry-run: also show the bytes that each board would get and answer.",
)
beam_option = click.option(
    "--beam",
    type=Whole(0, MAX_BEAMS - 1),
    metavar="N",
    help="In place of TABLE: the stored beam with this number, from 0.",
)
_ENTRY = click.option(
    "--entry",
    metavar="ID",
    help="Which table of a file with several: a codebook's entry, or a frame from `irs solve`.",
)

# Each is the argument of `load_codebook` that has its name.
_READING_OPTIONS: dict[str, dict[str, Any]] = {
    "unit": {
        "type": click.Choice(["deg", "rad"]),
        "help": "The table holds phases in this unit, not state numbers.",
    },
    "variable": {"metavar": "NAME", "help": "The array, sheet or NAME.FIELD that is the table."},
    "flat": {
        "type": click.Choice(["rows", "columns"]),
        "help": "Each row of the file is a whole table, row by row or column by column.",
    },
    "axes": {
        "metavar": "ERC",
        "type": str.upper,
        "help": "An array's axes in order, such as ERC or RCE: Entry, Board, Row, Column.",
    },
    "first_state": {
        "type": Whole(0, 1),
        "default": 0,
        "metavar": "0|1",
        "help": "1 if the file counts its states from 1.",
    },
}


@dataclass(frozen=True)
class TableFile:
    """A table file, and how the command line says to read it."""

    path: Path
    entry: str | None
    reading: dict[str, Any]

    @property
    def may_hold_phases(self) -> bool:
        return self.reading["unit"] is not None or may_hold_reflections(self.path)

    def entries(self, plan: Plan) -> list[Entry]:
        try:
            return load_codebook(self.path, plan, **self.reading)
        except InputError as error:
            if all(map(has_cells, plan.layouts)):
                raise
            raise InputError(
                f"{error}\nA board with stored beams takes no table, and those cells only stand "
                "for a beam's number. Use `irs steer`, or `irs flash --beam N`."
            ) from None

    def choose(self, entries: list[Entry]) -> Entry:
        return choose(entries, self.entry, self.path)


def beam_tables(plan: Plan, beam: int) -> list[Table]:
    """What --beam names, for each board."""
    if not all(stored := [layout.beams for layout in plan.layouts]):
        name = plan.mounts[stored.index(None)].name
        raise InputError(f"{name} has no stored beams. Give a TABLE in place of --beam.")
    return [beams.table(beam) for beams in stored if beams]


def optional_table_options(command: CommandFunction) -> CommandFunction:
    """Passes `table: TableFile | None`."""
    return _file_options(command, click.argument("table", type=INPUT_FILE, required=False), _ENTRY)


def codebook_options(command: CommandFunction) -> CommandFunction:
    """Passes `table: TableFile | None`, for a command that takes every entry."""
    book = click.argument("table", type=INPUT_FILE, required=False, metavar="[CODEBOOK]")
    return _file_options(command, book)


def among_options(command: CommandFunction) -> CommandFunction:
    """Passes `table: TableFile | None`, for a command that chooses one of its entries."""
    text = "Choose the best entry of this codebook, in place of the best of all tables."
    among = click.option("--among", "table", type=INPUT_FILE, metavar="CODEBOOK", help=text)
    return _file_options(command, among)


def _file_options(
    command: CommandFunction, *first: Callable[[CommandFunction], CommandFunction]
) -> CommandFunction:
    @functools.wraps(command)
    def run(*, table: Path | None, entry: str | None = None, **rest: Any) -> Any:
        reading = {name: rest.pop(name) for name in _READING_OPTIONS}
        if table is not None:
            return command(table=TableFile(table, entry, reading), **rest)
        if given := [name for name, value in (reading | {"entry": entry}).items() if value]:
            raise InputError(f"{flag(given[0])} says how to read a file. Name one, or drop it.")
        return command(table=None, **rest)

    options = (click.option(flag(name), **settings) for name, settings in _READING_OPTIONS.items())
    return with_options([*first, *options], run)


def required_frequency(frequency_hz: float | None) -> float:
    if frequency_hz is None:
        raise click.UsageError("Missing option '--frequency-hz'.", click.get_current_context())
    return frequency_hz
