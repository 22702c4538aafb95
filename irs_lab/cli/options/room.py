"""The options that place antennas, and that set up the emulated room."""

import re
from dataclasses import fields
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.beams.farfield import Direction, Place, Point
from irs_lab.cli.options.common import CommandFunction, Number, with_options
from irs_measure.emulation.faults import MeterFaults
from irs_measure.emulation.room import MAX_POINTS
from irs_measure.emulation.walks import MAX_STEP_DEG

ROOM_NUMBERS: dict[str, click.ParamType[Any]] = {
    "noise_db": Number(0, 20),
    "direct_db": Number(-200, 100),
    "echo_db": Number(-200, 20),
    "points": click.IntRange(2, MAX_POINTS),
    "walk_deg": Number(-MAX_STEP_DEG, MAX_STEP_DEG),
    "jump_every": click.IntRange(0),
}
_ROOM_NAMES = [*ROOM_NUMBERS, *(one.name for one in fields(MeterFaults))]
_LISTED = ", ".join([*_ROOM_NAMES, "board0", "board1 and so on"])


def _place(text: str) -> Place:
    try:
        numbers = [float(part) for part in text.split(",")]
        return Point(*numbers) if len(numbers) > 2 else Direction(*numbers)
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    except (TypeError, ValueError):
        raise click.BadParameter("write AZ or AZ,EL in degrees, or X,Y,Z in metres.") from None


_PLACES = [
    click.option(
        "--transmitter",
        type=_place,
        metavar="PLACE",
        help="Where the transmitter stands: AZ or AZ,EL in degrees, or X,Y,Z in metres. In the "
        "emulated room, at azimuth -45 if absent.",
    ),
    click.option(
        "--receiver",
        "receivers",
        type=_place,
        metavar="PLACE",
        multiple=True,
        help="Where a user stands, likewise. In the emulated room, at azimuth 20 if absent. "
        "Repeat it for several users.",
    ),
]


def antenna_options(command: CommandFunction) -> CommandFunction:
    """Passes `transmitter: Place | None` and `receivers: tuple[Place, ...]`."""
    return with_options(_PLACES, command)


def _room(context: click.Context, option: click.Parameter, texts: list[str]) -> dict[str, Any]:
    room: dict[str, Any] = {}
    for name, _, value in (text.partition("=") for text in texts):
        if name in ROOM_NUMBERS:
            room[name] = ROOM_NUMBERS[name].convert(value, option, context)
        elif board := re.fullmatch(r"board([0-9]{1,4})", name):
            stand = [Number().convert(part, option, context) for part in value.split(",")]
            room.setdefault("stands", {})[int(board[1])] = stand
        elif name in _ROOM_NAMES:
            MeterFaults.of({name: value})
            room.setdefault("faults", {})[name] = value
        else:
            raise click.BadParameter(f"the names are {_LISTED}, not {name!r}.")
    return room


room_option = click.option(
    "--room",
    multiple=True,
    callback=_room,
    metavar="NAME=VALUE",
    help=f"Set the emulated room, or a fault of its meters: {_LISTED}. "
    "board1=X,Y,Z,AZ stands board 1 there, facing that azimuth. May repeat.",
)
"""Passes `room`, the arguments for `Room`."""
