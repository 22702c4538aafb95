"""The options with which a client proves itself to a controller."""

import click

from irs_lab.cli.options.common import INPUT_FILE, CommandFunction, with_options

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


def key_options(command: CommandFunction) -> CommandFunction:
    """Passes `key` and `controller_key`."""
    return with_options(_OPTIONS, command)
