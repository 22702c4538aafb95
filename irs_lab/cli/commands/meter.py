"""irs meter"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.beams.farfield import Place
from irs_hw.emulation.simulated_meter import SimulatedMeter, read_state_file
from irs_hw.kinds import default_layout
from irs_hw.states import MAX_BITS, even_states
from irs_hw.surfaces.plan import Mount
from irs_lab.cli import output
from irs_lab.cli.options.common import INPUT_FILE, Number, seed_option
from irs_lab.cli.options.meter import band_option
from irs_lab.cli.options.room import ROOM_NUMBERS, antenna_options, room_option
from irs_lab.cli.options.surface import (
    NamedBoards,
    states_and_frequency_options,
)
from irs_measure.emulation import room as usual
from irs_measure.emulation.room import Room
from irs_measure.emulation.state_file import StateFile
from irs_measure.meters.description import BUILT_IN
from irs_measure.meters.opening import METER_KINDS


def _describe(context: click.Context, _option: click.Parameter, kind: str | None) -> None:
    if kind:
        click.echo(BUILT_IN[kind].read_text(), nl=False)
        context.exit()


@click.command()
@click.option(
    "--state-file",
    "files",
    type=INPUT_FILE,
    multiple=True,
    required=True,
    metavar="FILE",
    help="The one given to `irs emulate`. Repeat it for several boards.",
)
@click.option(
    "--board",
    "kinds",
    multiple=True,
    metavar="KIND",
    help="The kind given to `irs emulate`, such as opensourceris: one for each --state-file.",
)
@click.option(
    "--surface",
    "surface_file",
    type=INPUT_FILE,
    metavar="FILE.toml",
    help="The boards, their mounting and calibration, in place of --board.",
)
@states_and_frequency_options
@click.option(
    "--state-count",
    type=click.IntRange(2, 1 << MAX_BITS),
    metavar="S",
    help="Take S ideal states, in place of --bits or --states.",
)
@antenna_options
@click.option(
    "--direct-db",
    type=ROOM_NUMBERS["direct_db"],
    default=usual.DIRECT_DB,
    metavar="X",
    help="The direct path, relative to the tuned surface.",
)
@click.option(
    "--echo-db",
    type=ROOM_NUMBERS["echo_db"],
    default=usual.ECHO_DB,
    metavar="X",
    help="The room's echoes, relative to the line of sight.",
)
@click.option(
    "--noise-db",
    type=ROOM_NUMBERS["noise_db"],
    default=usual.NOISE_DB,
    metavar="X",
    help="The standard deviation of a reading.",
)
@room_option
@band_option
@click.option(
    "--as",
    "kind",
    type=click.Choice(METER_KINDS),
    help="Be this instrument on a loopback port, until Ctrl-C: one for each receiver.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="With --as, the first port; 0 picks free ones.",
)
@click.option(
    "--sweep-s",
    type=Number(0, 60),
    default=usual.SWEEP_S,
    metavar="X",
    help="With --as, how long a sweep takes, or the time between reports.",
)
@click.option(
    "--describe",
    type=click.Choice(list(BUILT_IN)),
    is_eager=True,
    expose_value=False,
    callback=_describe,
    help="Print this built-in meter's description, to copy for another instrument, and exit.",
)
@seed_option
def command(
    files: tuple[Path, ...],
    kinds: tuple[str, ...],
    surface_file: Path | None,
    states: ComplexArray | None,
    frequency_hz: float | None,
    state_count: int | None,
    transmitter: Place | None,
    receivers: tuple[Place, ...],
    direct_db: float,
    echo_db: float,
    noise_db: float,
    room: dict[str, Any],
    band_hz: tuple[float, float] | None,
    kind: str | None,
    port: int,
    sweep_s: float,
    seed: int | None,
) -> None:
    """Emulate a meter in front of `irs emulate`: each line on stdin gets a reading.

    It is for rehearsing programs of your own; `irs sweep` and `irs tune` need only
    `--meter emulated`.

    With --board KIND or --surface, the boards stand in a room with a transmitter and receivers,
    and a reading is a complex amplitude for each receiver. With --as too, it is an instrument on
    the network, and prints what to give to --meter.

    Without --board or --surface, each cell has a random path, and one bit unless --bits, --states
    or --state-count say otherwise. A reading is then in dBm, about -40 for the tuned surface.
    """
    if state_count and states is not None:
        raise InputError("give only one of --bits, --states and --state-count.")
    states = even_states(state_count) if state_count else states
    if not kind:
        _refuse("port sweep_s", "--as KIND")
    if not (kinds or surface_file):
        _refuse(
            "kind transmitter receivers echo_db room band_hz",
            "the boards: --board KIND or --surface",
        )
        meter = SimulatedMeter(
            lambda: [read_state_file(file) for file in files],
            states=states,
            direct_db=direct_db,
            noise_db=noise_db,
            seed=seed or 0,
        )
        return _answer(lambda: f"{meter():.3f}")
    mounts = NamedBoards(kinds, surface_file, None).mounts(states, frequency_hz)
    room = {"direct_db": direct_db, "echo_db": echo_db, "noise_db": noise_db, **room}
    with Room(
        _state_files(files, mounts),
        mounts=mounts,
        frequency_hz=frequency_hz,
        transmitter=transmitter or usual.TRANSMITTER,
        receivers=receivers or usual.RECEIVERS[:1],
        seed=seed or 0,
        band_hz=band_hz,
        **room,
    ) as emulated:
        if kind:
            return _serve(emulated, kind, port, sweep_s)
        return _answer(lambda: _line(np.reshape(emulated(), (len(emulated.receivers), -1))))


def _line(users: ComplexArray) -> str:
    return ";".join(" ".join(f"{value:.6e}" for value in points) for points in users)


def _refuse(names: str, missing: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(str(option.name))
        if option.name in names.split() and source is click.core.ParameterSource.COMMANDLINE:
            raise InputError(f"{option.opts[0]} needs {missing}.")


def _state_files(files: tuple[Path, ...], mounts: list[Mount]) -> list[StateFile]:
    if len(files) != len(mounts):
        raise InputError(f"give one --state-file for each board: {len(mounts)}, not {len(files)}.")
    return [
        StateFile(file, mount.kind, mount.layout or default_layout(mount.kind))
        for file, mount in zip(files, mounts, strict=True)
    ]


def _answer(reading: Callable[[], str]) -> None:
    for _ in sys.stdin:
        click.echo(reading())


def _serve(room: Room, kind: str, port: int, sweep_s: float) -> None:
    instruments = [
        room.serve(kind, receiver=number, port=port and port + number, sweep_s=sweep_s)
        for number in range(len(room.receivers))
    ]
    with suppress(KeyboardInterrupt):
        click.echo("\n".join(one.spec for one in instruments))
        output.note(f"note: the readings come from {room}.")
        while all(one.is_running for one in instruments):
            time.sleep(0.1)
