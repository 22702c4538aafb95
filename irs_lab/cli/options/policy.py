"""The options that say who decides."""

import click

from controller.policies import POLICIES
from irs_lab.cli.options.common import INPUT_FILE, Command, seed_option, with_options

_OPTIONS = [
    click.option(
        "--policy",
        type=click.Choice(list(POLICIES)),
        default="fnn",
        help="Who gives tiles to users: the network (with CO as its fallback), CO, the paper's "
        "algorithms as printed, exhaustive search, or chance.",
    ),
    click.option(
        "--model", type=INPUT_FILE, metavar="FILE", help="A .tflite in place of the shipped one."
    ),
    click.option("--share-cells", is_flag=True, help="Let every cell serve every user."),
    seed_option,
]


def policy_options(command: Command) -> Command:
    """Passes `policy`, `model`, `share_cells` and `seed`."""
    return with_options(_OPTIONS, command)
