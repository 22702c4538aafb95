import os
import platform
from pathlib import Path

import click
import numpy as np

from irs_lab.benchmarks import (
    console,
    decisions,
    described,
    diagnosis,
    goals,
    learning,
    meters,
    rays,
    remote,
    sighting,
    stored_beams,
    studies,
    sweeps,
    system,
    tracking,
)
from irs_lab.benchmarks.figure import Figure
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import report_option

_BENCHMARKS = {
    "decisions": decisions.decisions,
    "grid": decisions.grid,
    "largest": decisions.largest,
    "quantizer": decisions.quantizer,
    "sharing": decisions.sharing,
    "association": decisions.association,
    "wire": system.wire,
    "connect": remote.controllers,
    "described": described.writes,
    "meters": meters.meters,
    "sweeps": sweeps.sweeps,
    "console": console.console,
    "learning": learning.learning,
    "beams": stored_beams.stored_beams,
    "sighting": sighting.sighting,
    "fits": learning.fits,
    "outliers": goals.outliers,
    "codebook": goals.codebook,
    "nulls": goals.nulls,
    "bands": goals.bands,
    "diagnosis": diagnosis.diagnosis,
    "tracking": tracking.tracking,
    "scaling": system.scaling,
    "study": studies.growth,
    "start": system.start,
}
_ALL = _BENCHMARKS | {"rays": rays.rays}  # It needs an extra, and so runs only when it is named.


@click.command()
@click.option("--only", type=click.Choice(list(_ALL)), multiple=True, help="May repeat.")
@report_option("Draw the loss against readings of the part `learning`.")
@output.json_option
def command(only: tuple[str, ...], report: Path | None) -> None:
    """Measure speed and memory, each as a ratio to a baseline measured in the same run.

    Takes about ten minutes; boards are emulated. A missed target is marked, and is no error.
    """
    names = only or tuple(_BENCHMARKS)
    figures: list[Figure] = []
    with output.progress() as progress:
        for done, name in enumerate(names):
            progress("benchmarks", done, len(names))
            figures += _ALL[name]()
    if report:
        with attempt():
            learning.draw(report)
    machine = (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    heading = f"{'what / baseline':<56}{'value':>9}{'baseline':>10}{'':7}{'ratio':>8}  target"
    output.result(
        {"machine": machine, "figures": figures},
        "\n".join([machine, heading, *map(_row, figures)]),
    )


def _row(figure: Figure) -> str:
    target = f"<= {figure.at_most}" if figure.at_most else ""
    target = f">= {figure.at_least}" if figure.at_least else target
    return (
        f"{figure.name:<56}{figure.value:>9.4g}{figure.baseline:>10.4g} {figure.unit:<6}"
        f"{figure.ratio:>8.4g}  {target}{'' if figure.met else '  MISSED'}"
    ).rstrip()
