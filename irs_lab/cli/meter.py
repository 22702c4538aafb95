"""irs meter"""

import sys
from pathlib import Path

import click

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.emulation.simulated_meter import SimulatedMeter, read_state_file
from irs_hw.states import MAX_BITS
from irs_lab.cli.options.common import INPUT_FILE, Number, seed_option
from irs_lab.cli.options.surface import states_options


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
@states_options
@click.option(
    "--state-count",
    type=click.IntRange(2, 1 << MAX_BITS),
    metavar="S",
    help="Take S ideal states, in place of --bits or --states.",
)
@click.option(
    "--direct-db",
    type=Number(-200, 100),
    default=-38.0,
    metavar="X",
    help="The direct path, relative to the tuned surface.",
)
@click.option(
    "--noise-db",
    type=Number(0, 20),
    default=0.5,
    metavar="X",
    help="The standard deviation of a reading.",
)
@seed_option
def command(
    files: tuple[Path, ...],
    states: ComplexArray | None,
    state_count: int | None,
    direct_db: float,
    noise_db: float,
    seed: int | None,
) -> None:
    """Simulate a power meter for `irs tune --meter`: each line on stdin gets a reading in dBm.

    Cells have one bit unless --bits, --states or --state-count say otherwise. The room depends on
    --seed alone, and the tuned surface gives about -40 dBm in it.
    """
    if state_count and states is not None:
        raise InputError("give only one of --bits, --states and --state-count.")
    meter = SimulatedMeter(
        lambda: [read_state_file(file) for file in files],
        states=state_count or states,
        direct_db=direct_db,
        noise_db=noise_db,
        seed=seed or 0,
    )
    for _ in sys.stdin:
        click.echo(f"{meter():.3f}")
