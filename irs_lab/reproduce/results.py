"""Computing the parts that were asked for, and writing each as soon as it is done."""

import csv
import io
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from controller.network.runtime import find_runtime
from irs_core.errors import InputError
from irs_core.files import StrPath, check_writable, write_whole
from irs_core.progress import Progress, no_progress
from irs_lab.reproduce import fig3, fig4, table2
from irs_lab.reproduce.draws import Workers
from training.trainer import require_extra

PARTS = ("fig3", "fig4", "table2")
FIGURE_DRAWS, TABLE_DRAWS, MAX_DRAWS = 1000, 10_000, 100_000
MAX_JOBS = 64
_USUAL_JOBS = 6  # Each may hold a TensorFlow of its own, and there are six networks to train.


def reproduce(
    out: StrPath,
    *,
    only: Collection[str] = PARTS,
    draws: int | None = None,
    jobs: int | None = None,
    share_cells: bool = False,
    networks: StrPath | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> dict[str, list[dict[str, Any]]]:
    """Compute the paper's Fig. 3, Fig. 4 and Table II, and write each as PART.csv and PART.png.

    Args:
        out: The folder, which is made if need be.
        only: The parts to compute, of "fig3", "fig4" and "table2".
        draws: Random frames for each mean. By default 1,000 for a figure, 10,000 for the table.
        jobs: How many processes share the work. By default one a core, up to 6.
        share_cells: Add to Fig. 4 the curve on which every cell serves every user.
        networks: An earlier `out`, whose networks Table II takes. Without it they are trained
            into `out`, which needs the `train` extra.
        seed: For the draws and the training.
        progress: Called with a stage's name, its steps done, and its steps in all.

    Returns:
        For each part, the lines of its CSV file as dicts.

    Raises:
        InputError: An argument is wrong, `out` cannot be written, or an extra is missing.

    Example:
        ::

            rows = reproduce("results", only=["fig4"], draws=100)["fig4"]
    """
    return dict(each_part(out, only, draws, jobs, share_cells, networks, seed, progress))


def each_part(
    out: StrPath,
    only: Collection[str],
    draws: int | None,
    jobs: int | None,
    share_cells: bool,
    networks: StrPath | None,
    seed: int,
    progress: Progress,
) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """`reproduce` part by part, for a caller that keeps the finished ones past an error."""
    from joblib import cpu_count

    from irs_lab.reproduce import pictures

    if unknown := set(only) - set(PARTS):
        raise InputError(f"there is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    for name, value, limit in ("draws", draws, MAX_DRAWS), ("jobs", jobs, MAX_JOBS):
        if value is not None and not 1 <= value <= limit:
            raise InputError(f"`{name}=` must be from 1 to {limit:,}, not {value:,}.")
    if "fig4" in only:
        find_runtime()
    models = None
    if "table2" in only and networks is None:
        require_extra("Table II", ", or leave it out with `only=['fig3', 'fig4']`")
    elif "table2" in only and networks is not None:
        models = table2.load_networks(Path(networks))
    folder = _prepare(Path(out), only)

    workers = Workers(seed=seed, jobs=jobs or min(cpu_count(), _USUAL_JOBS), progress=progress)
    if "fig3" in only:
        steps = fig3.compute(workers, draws or FIGURE_DRAWS)
        yield "fig3", _write(folder / "fig3", steps, pictures.draw_fig3)
    if "fig4" in only:
        points = fig4.compute(workers, draws or FIGURE_DRAWS, share_cells=share_cells)
        yield "fig4", _write(folder / "fig4", points, pictures.draw_fig4)
    if "table2" in only:
        if models is None:
            table2.train_networks(workers, folder)
            models = table2.load_networks(folder)
        rows = table2.compute(workers, draws or TABLE_DRAWS, models)
        yield "table2", _write(folder / "table2", rows, pictures.draw_table2)


def _prepare(folder: Path, parts: Collection[str]) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
    for part in parts:
        check_writable(folder / f"{part}.csv")
        check_writable(folder / f"{part}.png")
    return folder


def _write(stem: Path, rows: Sequence[Any], draw: Callable[[Any], bytes]) -> list[dict[str, Any]]:
    """`rows` are named tuples, whose fields become the columns."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0]._fields, *rows])
    write_whole(stem.with_suffix(".csv"), text.getvalue().encode())
    write_whole(stem.with_suffix(".png"), draw(rows))
    return [row._asdict() for row in rows]
