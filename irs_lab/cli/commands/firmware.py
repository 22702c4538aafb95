"""irs firmware"""

from pathlib import Path

import click

from irs_hw.firmware import write_sketch
from irs_lab.cli import output


@click.command("firmware")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="DIR",
    help="Where to put the folder irs_board, such as your Arduino sketchbook.",
)
@output.json_option
def command(out: Path) -> None:
    """Write out the Arduino sketch for home-made boards.

    It speaks the native protocol and drives a chain of 74HC595 shift registers. Files that you
    have changed are never overwritten.
    """
    sketch = write_sketch(out)
    output.result(
        {"sketch": str(sketch)},
        f"Wrote {sketch}\nOpen it in the Arduino IDE, describe your board in layout.h, and upload.",
    )
