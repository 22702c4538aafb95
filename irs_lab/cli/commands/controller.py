"""irs controller"""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from controller.service import Controller
from irs_core.array_types import ComplexArray
from irs_lab.cli import output
from irs_lab.cli.options.backhaul import connect_option, controller_keys_option
from irs_lab.cli.options.common import INPUT_FILE, POSITIVE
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
from irs_lab.remote.rings import await_controllers
from irs_lab.remote.targets import as_targets
from protocol.addresses import DEFAULT_ADDRESS
from protocol.client import DEFAULT_WAIT_S
from protocol.server import Listener

_TIMEOUT_S = 2.0  # Below a base station's 3, so that it still gets its answer when a peer is lost.


@click.command()
@click.option(
    "--bind",
    default=DEFAULT_ADDRESS,
    metavar="ADDRESS",
    help="Where to listen. The port 0 picks a free one.",
)
@local_board_options
@connect_option
@controller_keys_option
@click.option(
    "--timeout-s",
    type=POSITIVE,
    metavar="X",
    help=f"With --connect: how long to wait for each answer; {_TIMEOUT_S:g} if absent. Keep it "
    "below the base station's.",
)
@click.option(
    "--wait-s",
    type=POSITIVE,
    metavar="X",
    help=f"With --connect: how long to wait for them to start; {DEFAULT_WAIT_S:g} if absent.",
)
@states_and_frequency_options
@policy_options
@click.option(
    "--key",
    type=INPUT_FILE,
    metavar="FILE.key_secret",
    help="The controller's secret key, from `irs keygen`; also for those that it connects to.",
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
    boards: NamedBoards,
    connect: tuple[str, ...],
    controller_key: tuple[Path, ...],
    timeout_s: float | None,
    wait_s: float | None,
    states: ComplexArray | None,
    frequency_hz: float | None,
    **options: Any,
) -> None:
    """Decide phases for a base station and write them to boards, until stopped.

    Prints its address once it is ready. Other commands reach its boards with --connect ADDRESS.
    Given --connect itself, it decides for the boards of those controllers. The signal SIGHUP
    reloads the model.
    """
    boards = boards.connected(
        connect, controller_key=controller_key, timeout_s=timeout_s, wait_s=wait_s
    )
    if hasattr(signal, "SIGHUP"):  # A reload that comes during the start must not end it.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with ExitStack() as running:
        if connect:
            boards, options["_listener"] = running.enter_context(_relaying(boards, **options))
        mounts = boards.mounts(states, frequency_hz)
        controller = running.enter_context(Controller(mounts, frequency_hz=frequency_hz, **options))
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


@contextmanager
def _relaying(
    boards: NamedBoards, bind: str, key: Path | None, allow: Path | None, insecure: bool, **_: Any
) -> Iterator[tuple[NamedBoards, Listener]]:
    """Listen before the others are asked for their boards, since only that can show a ring."""
    client = {"timeout_s": _TIMEOUT_S, "wait_s": DEFAULT_WAIT_S, **boards.client_options}
    if public := client.get("controller_key"):
        client["key"] = key
        key = key if allow else None  # Without --allow, it is only for the others.
    targets = as_targets(boards.connect, client.get("key"), public)
    with closing(Listener(bind, key=key, allow=allow, insecure=insecure)) as listener:
        await_controllers(listener, targets, timeout_s=client["timeout_s"], wait_s=client["wait_s"])
        yield replace(boards, client_options=client), listener
