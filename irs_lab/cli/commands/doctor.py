"""irs doctor"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

import click

from irs_hw.surfaces.mount import Mount, must_be_asked
from irs_hw.surfaces.plan import Plan
from irs_lab.cli import output
from irs_lab.cli.commands import controller
from irs_lab.cli.options.common import COUNT
from irs_lab.cli.options.config import config_option
from irs_lab.cli.options.surface import NamedBoards, given_states, local_board_options
from irs_lab.cli.spelling import as_options
from irs_lab.doctor import Check, check_installation
from irs_lab.remote.targets import as_targets
from protocol.keys import read_curve_keys

# Whether it exists and can be read is for the checks to say, with a remedy.
_ANY_PATH = click.Path(readable=False, path_type=Path)


@click.command("doctor")
@click.option(
    "--model",
    type=_ANY_PATH,
    metavar="FILE",
    help="A network to check, in place of the shipped ones.",
)
@click.option(
    "--users", type=COUNT, metavar="N", help="Check that the model serves this many users."
)
@local_board_options
@click.option("--key", type=_ANY_PATH, metavar="FILE.key_secret", help="A secret key to check.")
@click.option("--allow", type=_ANY_PATH, metavar="DIR", help="A folder of public keys to check.")
@config_option(controller.command)
@output.json_option
def command(
    model: Path | None, users: int | None, boards: NamedBoards, key: Path | None, allow: Path | None
) -> None:
    """Check runtime, model, ports and keys on this computer, and say how to mend each fault.

    Run it as the user who will run the controller. It opens no port. Unless boards are named, it
    checks every USB serial port.
    """
    configured = click.get_current_context().default_map
    if configured and configured.get("connect"):
        _check_controllers(boards, configured, key)
        mounts = []
    elif configured is not None:
        mounts = _as_configured(boards, configured)
    else:
        mounts = boards.mounts(calibrated=False) if boards.specs or boards.surface_file else []
    found = check_installation(model=model, boards=mounts, key=key, allow=allow, users=users)
    checks = tuple(replace(one, detail=as_options(one.detail)) for one in found.checks)
    found = replace(found, checks=checks)
    lines = (f"{_verdict(one):5}  {one.topic:7}  {one.detail}" for one in found.checks)
    output.result(found, "\n".join(lines))
    if faults := [check for check in found.checks if not check.ok]:
        wrong_model = model is not None and found.runtime is not None and not found.model_ok
        output.fail(f"{faults[0].topic}: {faults[0].detail}", 2 if wrong_model else 1)


def _check_controllers(
    boards: NamedBoards, configured: Mapping[str, Any], key: Path | None
) -> None:
    """Refuse the addresses and keys that a controller would. None of them is asked."""
    connect, public = tuple(configured["connect"]), configured.get("controller_key") or None
    boards.connected(connect)
    for target in as_targets(connect, key if public else None, public):
        read_curve_keys(target.key, target.controller_key)


def _as_configured(boards: NamedBoards, configured: Mapping[str, Any]) -> list[Mount]:
    """The boards with their states, refused where a controller would refuse them at its start."""
    bits, frequency = configured.get("bits"), configured.get("frequency_hz")
    frequency_hz = None if frequency is None else float(frequency)
    files, s_parameter = configured.get("state_files", ()), configured.get("s_parameter")
    states = given_states(bits and int(bits), files, frequency_hz, s_parameter)
    mounts = boards.mounts(states, frequency_hz)
    for mount in filterfalse(must_be_asked, mounts):
        plan = Plan.offline([mount])  # It refuses states that the board does not have.
        if frequency_hz is not None:
            plan.check_band(frequency_hz)
    return mounts


def _verdict(check: Check) -> str:
    if check.caution:
        return "note"
    return "ok" if check.ok else "FAULT"
