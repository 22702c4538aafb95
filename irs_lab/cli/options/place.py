"""The options that say where a wave comes from and goes to, with their ranges of angles."""

import functools
from collections.abc import Callable
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.beams.places import Direction, Place, Point
from irs_hw.beams.steering import angle_range
from irs_hw.tables.grid import MAX_ENTRIES
from irs_lab.cli import output
from irs_lab.cli.options.common import CommandFunction, Number, with_options

_ANGLE = Number(-90, 90)


class _AngleOrRange(click.ParamType[float | list[float]]):
    """A number; or START:STEP:STOP or START:STOP as in MATLAB, which gives a list."""

    name = "angle"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if len(parts := str(value).split(":")) == 1:
            return _ANGLE.convert(value, param, ctx)
        if len(parts) > 3 or not all(parts):
            self.fail(f"write a range as START:STEP:STOP, such as -60:5:60, not {value}.", param)
        start, stop = (_ANGLE.convert(part, param, ctx) for part in (parts[0], parts[-1]))
        step = Number().convert(parts[1], param, ctx) if len(parts) == 3 else 1.0
        try:
            angles = angle_range(start, step, stop)
        except InputError as error:
            self.fail(f"{value} {str(error).removeprefix('the range ')}", param)
        if len(angles) == 2 and angles[-1] != stop:
            _warn_of_order(value, angles)
        return angles


def place_options(
    end: str, name: str, *, ranges: bool = False, required: bool = True
) -> Callable[[CommandFunction], CommandFunction]:
    """--END-az with --END-el, or --END-m. Passes a Place as `name`, a list for a range, or None."""
    angle = functools.partial(
        click.option, type=_AngleOrRange() if ranges else _ANGLE, metavar="DEG"
    )
    more = " May be a range, START:STEP:STOP." * ranges
    options = [
        angle(f"--{end}-az", help=f"The {name}'s azimuth, positive towards higher columns.{more}"),
        angle(
            f"--{end}-el",
            help=f"The {name}'s elevation, positive towards row 0; 0 if absent.{more}",
        ),
        click.option(f"--{end}-m", metavar="X,Y,Z", help=f"A near {name}, in place of its angles."),
    ]

    def decorate(command: CommandFunction) -> CommandFunction:
        @functools.wraps(command)
        def run(**given: Any) -> Any:
            match [given.pop(f"{end}_{part}") for part in ("az", "el", "m")]:
                case None, None, None if not required:
                    given[name] = None
                case None, None, str(point):
                    given[name] = _point(point, end)
                case az, el, None if az is not None:
                    given[name] = _directions(az, el or 0.0)
                case _:
                    raise missing_place(end)
            return command(**given)

        return with_options(options, run)

    return decorate


def missing_place(end: str) -> InputError:
    return InputError(f"give either --{end}-az DEG (and perhaps --{end}-el), or --{end}-m X,Y,Z.")


def _directions(az: float | list[float], el: float | list[float]) -> Place | list[Place]:
    if not isinstance(az, list) and not isinstance(el, list):
        return Direction(az, el)
    across, up = (one if isinstance(one, list) else [one] for one in (az, el))
    if len(across) * len(up) > MAX_ENTRIES:
        raise InputError(
            f"{len(across):,} x {len(up):,} angles are over the limit of {MAX_ENTRIES:,}. "
            "Take larger steps."
        )
    return [Direction(x, y) for y in up for x in across]


def _point(text: str, end: str) -> Point:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--{end}-m takes X,Y,Z in metres, such as 0.2,0,1.5.") from None
    return Point(x, y, z)


def _warn_of_order(text: str, angles: list[float]) -> None:
    """Python's -60:60:5 is a range here too, but hardly the one that was meant."""
    output.note(f"note: {text} is just {angles[0]:g} and {angles[1]:g}: the step is in the middle.")
