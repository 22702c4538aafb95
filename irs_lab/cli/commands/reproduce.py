from pathlib import Path
from typing import Any

import click

from irs_lab.cli import output
from irs_lab.cli.failures import attempt, saving
from irs_lab.cli.options.common import COUNT, seed_option
from irs_lab.reproduce.results import PARTS, each_part


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the CSV files and pictures.",
)
@click.option(
    "--only", type=click.Choice(PARTS), multiple=True, help="Write only this part. May repeat."
)
@click.option(
    "--draws",
    type=COUNT,
    metavar="N",
    help="Random frames for each mean: 1,000 for a figure, 10,000 for the table.",
)
@click.option("--jobs", type=COUNT, metavar="N", help="Processes; by default one a core, up to 6.")
@click.option("--share-cells", is_flag=True, help="Add the curve for shared cells to Fig. 4.")
@click.option(
    "--networks",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="An earlier --out, whose networks Table II takes instead of training them.",
)
@seed_option
@output.json_option
def command(out: Path, only: tuple[str, ...], seed: int | None, **options: Any) -> None:
    """Write the paper's Fig. 3, Fig. 4 and Table II. Only the table needs the `train` extra."""
    results: dict[str, Any] = {}
    with attempt(once=lambda: results), output.progress() as progress, saving() as unwritten:
        results.update(each_part(out, only or PARTS, seed=seed or 0, progress=progress, **options))
    lines = []
    for part in results:
        paths = out / f"{part}.csv", out / f"{part}.png"
        if written := [str(path) for path in paths if path not in unwritten]:
            lines.append(f"Wrote {' and '.join(written)}")
    output.result({"out": str(out), **results}, "\n".join(lines))
