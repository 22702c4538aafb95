"""The options that move things between readings."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.beams.places import Direction
from irs_hw.tables.grid import MAX_ENTRIES
from irs_lab.cli import output
from irs_lab.cli.options.common import CommandFunction, Number, with_options
from irs_lab.cli.options.meter import NamedMeters, protect_files
from irs_lab.cli.options.vary import Variation
from irs_measure.axes import Axes, Movers
from irs_measure.emulation.room import Room
from irs_measure.meters.opening import EMULATED
from irs_measure.movers.mover import MOVE_TIMEOUT_S, MoverFunction
from irs_measure.movers.opening import open_mover

_OPTIONS = [
    click.option(
        "--axis",
        "axis_values",
        type=Variation(MAX_ENTRIES, "angle_deg=-90:5:90"),
        multiple=True,
        metavar="NAME=VALUES",
        help="Read at each of these positions: a list, or a range such as angle_deg=-90:5:90. May "
        "repeat; the first changes slowest. One called angle_deg counts as the turntable.",
    ),
    click.option(
        "--mover",
        "mover_specs",
        multiple=True,
        metavar="MOVER",
        help="What moves each --axis, in their order: manual, emulated, rotctld:ADDRESS, "
        "grbl:PORT, FILE.toml:ADDRESS, or a command that answers each value with ok.",
    ),
    click.option(
        "--mover-timeout-s",
        type=Number(0, 1e6, min_open=True),
        default=MOVE_TIMEOUT_S,
        metavar="X",
        help="How long one move may take.",
    ),
    click.option(
        "--fixed-transmitter",
        is_flag=True,
        help="The transmitter does not stand on the turntable, as it otherwise counts to.",
    ),
]


@dataclass
class NamedMovers:
    """What --axis, --mover and the options around them said."""

    axes: Axes
    specs: dict[str, str]
    timeout_s: float
    fixed_transmitter: bool
    room: Room | None = None

    @property
    def turntable(self) -> str | None:
        emulated = (name for name, spec in self.specs.items() if spec == EMULATED)
        return self.axes.turntable or next(emulated, None)

    def see_room(self, room: Room) -> None:
        """For `NamedMeters.open`, so that an emulated turntable turns that room's boards."""
        self.room = room

    @contextmanager
    def open(self) -> Iterator[Movers]:
        """Every mover, once it has accepted all of its values."""
        with ExitStack() as opened:
            movers: dict[str, MoverFunction] = {}
            for name, spec in self.specs.items():
                if spec != EMULATED:
                    mover = open_mover(spec, name=name, timeout_s=self.timeout_s)
                    movers[name] = opened.enter_context(mover)
                    mover.check(self.axes.values[name])
                if self.room and name == self.turntable:  # The room follows a real one too.
                    movers[name] = functools.partial(_turn, self.room, movers.get(name))
                elif spec == EMULATED:
                    output.note(f"note: the mover of {name} is emulated, and no meter sees it.")
                    movers[name] = lambda value: None
            yield movers


def _turn(room: Room, real: MoverFunction | None, angle_deg: float) -> None:
    if real:
        real(angle_deg)
    room.turn(angle_deg)


def axis_options(command: CommandFunction) -> CommandFunction:
    """Goes under `meter_options`. Passes `movers: NamedMovers`."""

    @functools.wraps(command)
    def run(*, meters: NamedMeters, axis_values: Any, mover_specs: Any, **rest: Any) -> Any:
        names = [name for name, _ in axis_values]
        if len(set(names)) != len(names):
            raise InputError("two axes have the same name. Name each once.")
        if len(mover_specs) != len(names):
            raise InputError(
                f"give one --mover for each --axis: {len(names)}, not {len(mover_specs)}. With "
                "`--mover manual`, you move it yourself."
            )
        movers = NamedMovers(
            Axes.of(dict(axis_values)),
            dict(zip(names, mover_specs, strict=True)),
            *map(rest.pop, ("mover_timeout_s", "fixed_transmitter")),
        )
        if movers.fixed_transmitter and not movers.turntable:
            raise InputError("--fixed-transmitter is for a turntable. Call its --axis angle_deg.")
        for spec in mover_specs:
            protect_files(spec, rest.get("log"))
        return command(meters=_on_turntable(meters, movers), movers=movers, **rest)

    return with_options(_OPTIONS, run)


def _on_turntable(meters: NamedMeters, movers: NamedMovers) -> NamedMeters:
    """An emulated receiver stands straight ahead, so that the angle is its azimuth."""
    if not (movers.turntable and meters.emulated):
        return meters
    receivers = meters.receivers or (Direction(0),) * (len(meters.specs) == 1)
    room = meters.room | {"fixed_transmitter": movers.fixed_transmitter}
    return replace(meters, receivers=receivers, room=room)
