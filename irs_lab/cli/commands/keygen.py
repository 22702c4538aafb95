"""irs keygen"""

from pathlib import Path

import click

from irs_lab.cli import output
from protocol.keys import make_keys


@click.command()
@click.argument("name")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="DIR",
    help="The folder to write to; it is made if need be.",
)
@output.json_option
def command(name: str, out: Path) -> None:
    """Make a key pair for the backhaul: NAME.key and NAME.key_secret.

    The backhaul is the link between a controller and the computers that use it. Each needs a pair
    of its own, and the other end's NAME.key.
    """
    public, secret = make_keys(name, out)
    output.result(
        {"public": str(public), "secret": str(secret)},
        f"{public}: public, give it to the other end\n{secret}: secret, keep it here",
    )
