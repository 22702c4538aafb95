"""The options of the bench commands that name a table or a place."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.forms import may_hold_reflections
from irs_hw.tables.load import Entry, choose, load_codebook
from irs_lab.cli.options.common import INPUT_FILE, Command, Number, OutputFile, with_options
from irs_lab.cli.spelling import flag

out_option = click.option(
    "--out",
    type=OutputFile(".csv", ".txt"),
    metavar="TABLE.csv",
    help="Save the table, as `irs flash` takes it.",
)
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Open no port; print the states as `irs read` would."
)
bytes_option = click.option(
    "--bytes", "show_bytes", is_flag=True, help="With --dry-run: also show the bytes on each line."
)


# Each is the argument of `load_codebook` that has its name.
_READING_OPTIONS: dict[str, dict[str, Any]] = {
    "unit": {"type": click.Choice(["deg", "rad"]), "help": "The table holds phases."},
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
        "type": click.IntRange(0, 1),
        "default": 0,
        "metavar": "0|1",
        "help": "The number that the file gives the first state.",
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
        return load_codebook(self.path, plan, **self.reading)

    def choose(self, entries: list[Entry]) -> Entry:
        return choose(entries, self.entry, self.path)


def table_options(command: Command) -> Command:
    """Passes `table: TableFile`."""

    @functools.wraps(command)
    def run(*, table: Path, entry: str | None, **rest: Any) -> Any:
        reading = {name: rest.pop(name) for name in _READING_OPTIONS}
        return command(table=TableFile(table, entry, reading), **rest)

    options = [
        click.argument("table", type=INPUT_FILE),
        click.option("--entry", metavar="ID", help="A codebook's entry, or a solution's frame."),
        *(click.option(flag(name), **settings) for name, settings in _READING_OPTIONS.items()),
    ]
    return with_options(options, run)


def place_options(end: str, name: str) -> Callable[[Command], Command]:
    """--END-az with --END-el, or --END-m. Passes a Direction or a Point as `name`."""
    angle = functools.partial(click.option, type=Number(-90, 90), metavar="DEG")
    options = [
        angle(f"--{end}-az", help=f"The {name}'s azimuth, positive towards higher columns."),
        angle(f"--{end}-el", help=f"The {name}'s elevation, positive towards row 0; 0 if absent."),
        click.option(f"--{end}-m", metavar="X,Y,Z", help=f"A near {name}, in place of its angles."),
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> Any:
            from irs_hw.beams.farfield import Direction, Point

            az, el, point = (given.pop(f"{end}_{part}") for part in ("az", "el", "m"))
            if (point is None) == (az is None) or (point is not None and el is not None):
                raise InputError(f"give either --{end}-az and --{end}-el, or --{end}-m X,Y,Z.")
            given[name] = Direction(az, el or 0) if point is None else Point(*_point(point, end))
            return command(**given)

        return with_options(options, run)

    return decorate


def _point(text: str, end: str) -> tuple[float, float, float]:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--{end}-m takes X,Y,Z in metres, such as 0.2,0,1.5.") from None
    return x, y, z


def required_frequency(frequency_hz: float | None) -> float:
    if frequency_hz is None:
        raise click.UsageError("Missing option '--frequency-hz'.", click.get_current_context())
    return frequency_hz
