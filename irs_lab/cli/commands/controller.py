"""irs controller"""

import signal
from pathlib import Path
from typing import Any

import click

from controller.service import Controller
from irs_core.array_types import ComplexArray
from irs_lab.cli import output
from irs_lab.cli.options.common import INPUT_FILE
from irs_lab.cli.options.config import config_option
from irs_lab.cli.options.policy import policy_options
from irs_lab.cli.options.surface import (
    NamedBoards,
    check_states,
    local_board_options,
    states_and_frequency_options,
)
from irs_lab.cli.summary import counts
from irs_lab.processes import STOP_SIGNALS
from protocol.addresses import DEFAULT_ADDRESS


@click.command()
@click.option(
    "--bind",
    default=DEFAULT_ADDRESS,
    metavar="ADDRESS",
    help="Where to listen. The port 0 picks a free one.",
)
@local_board_options
@states_and_frequency_options
@policy_options
@click.option(
    "--key",
    type=INPUT_FILE,
    metavar="FILE.key_secret",
    help="The controller's secret key, from `irs keygen`.",
)
@click.option(
    "--allow",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="A folder with the public keys that may connect.",
)
@click.option(
    "--insecure",
    is_flag=True,
    help="Listen on the network without keys: anyone there can then steer the surface.",
)
@config_option()
def command(
    boards: NamedBoards, states: ComplexArray | None, frequency_hz: float | None, **options: Any
) -> None:
    """Decide phases for a base station and write them to boards, until stopped.

    Prints its address once it is ready. Other commands reach its boards with --connect ADDRESS.
    The signal SIGHUP reloads the model.
    """
    mounts = boards.mounts(states, frequency_hz)
    if hasattr(signal, "SIGHUP"):  # A reload that comes during the start must not end it.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with Controller(mounts, frequency_hz=frequency_hz, **options) as controller:
        check_states(controller.surface.plan, frequency_hz)
        for stop in STOP_SIGNALS:
            signal.signal(stop, lambda *_: controller.stop())
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: controller.reload())
        click.echo(controller.address)
        controller.serve()
    output.note(
        f"stopped. Frames decided, by policy: {counts(controller.sources)}. "
        f"Fallbacks from the network to the solver, by reason: {counts(controller.fallbacks)}."
    )
