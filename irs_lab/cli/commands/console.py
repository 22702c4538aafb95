"""irs console"""

import functools
from contextlib import ExitStack, suppress
from dataclasses import replace

import click

from irs_core.array_types import ComplexArray
from irs_hw.surfaces.surface import Surface
from irs_lab.cli import output
from irs_lab.cli.options.common import seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.surface import (
    NamedBoards,
    board_options,
    check_states,
    states_and_frequency_options,
)
from irs_lab.console import DEFAULT_PORT
from irs_lab.processes import sleep_until_stopped
from irs_measure.emulation.room import Room


@click.command()
@board_options
@states_and_frequency_options
@functools.partial(meter_options, required=False, real_places=True, bands=True)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=DEFAULT_PORT,
    metavar="N",
    help="The page's port on 127.0.0.1; 0 picks a free one.",
)
@seed_option
def command(
    boards: NamedBoards,
    states: ComplexArray | None,
    frequency_hz: float | None,
    meters: NamedMeters,
    port: int,
    seed: int | None,
) -> None:
    """Show and set the boards in a browser, and serve MATLAB, Octave and curl, until stopped.

    Prints the page's address once it is ready. With --connect it only watches, until it is asked
    to take over. To try it with no hardware:

    \b
    irs console --board opensourceris:emulated --meter emulated
    """
    from irs_lab.console.reopening import Reopening
    from irs_lab.console.server import Console
    from irs_lab.remote.surface import RemoteSurface

    boards = replace(boards, client_options={**boards.client_options, "take_over": False})
    mounts = boards.mounts(states, frequency_hz)
    with ExitStack() as running:
        surface = running.enter_context((RemoteSurface if boards.connect else Surface).open(mounts))
        check_states(surface.plan, frequency_hz)
        meter = None
        if meters.specs:
            rooms: list[Room] = []
            opener = meters.opener(surface, frequency_hz, None, seed, rooms.append)
            meter = running.enter_context(Reopening(running.enter_context(opener), *rooms))
        console = Console(
            surface,
            meter,
            port=port,
            frequency_hz=frequency_hz,
            seed=seed,
            transmitter=meters.transmitter,
            receivers=meters.receivers,
        )
        with console, suppress(KeyboardInterrupt):
            click.echo(console.url)
            output.note("Open that address in a browser. Ctrl-C ends the console.")
            sleep_until_stopped()
