"""The options that place antennas in the emulated room."""

import click

from irs_core.errors import InputError
from irs_hw.beams.farfield import Direction, Place, Point
from irs_lab.cli.options.common import CommandFunction, with_options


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
