"""The options with which a client finds controllers, and proves itself to them."""

import click

from irs_lab.cli.options.common import INPUT_FILE, POSITIVE, CommandFunction, with_options

_OPTIONS = [
    click.option(
        "--key",
        type=INPUT_FILE,
        metavar="FILE.key_secret",
        help="Your secret key, from `irs keygen`, if the controller uses keys.",
    ),
    click.option(
        "--controller-key", type=INPUT_FILE, metavar="FILE.key", help="The controller's public key."
    ),
]

connect_option = click.option(
    "--connect",
    multiple=True,
    metavar="ADDRESS",
    help="Use the boards of a running controller, in place of --board. May repeat.",
)
controller_keys_option = click.option(
    "--controller-key",
    multiple=True,
    type=INPUT_FILE,
    metavar="FILE.key",
    help="That controller's public key. May repeat, in the order of --connect.",
)
_CONNECT = [
    connect_option,
    click.option(
        "--key",
        multiple=True,
        type=INPUT_FILE,
        metavar="FILE.key_secret",
        help="Your secret key, from `irs keygen`, if the controllers use keys. May repeat, in the "
        "order of --connect.",
    ),
    controller_keys_option,
    click.option(
        "--timeout-s",
        type=POSITIVE,
        metavar="X",
        help="With --connect: how long to wait for each answer; 3 if absent.",
    ),
    click.option(
        "--wait-s",
        type=POSITIVE,
        metavar="X",
        help="With --connect: how long to wait for a controller to start.",
    ),
]


def connect_options(command: CommandFunction) -> CommandFunction:
    """Passes `connect`, `key` and `controller_key`, each a tuple; `timeout_s` and `wait_s`."""
    return with_options(_CONNECT, command)


def key_options(command: CommandFunction) -> CommandFunction:
    """Passes `key` and `controller_key`."""
    return with_options(_OPTIONS, command)
