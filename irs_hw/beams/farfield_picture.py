"""A picture of a far field: the table, the gain in every direction, and a cut through a lobe."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irs_core.files import StrPath, write_whole
from irs_hw.beams.farfield import Direction, FarField, Lobe

_RANGE_DB = 35
_ANGLES_DEG = np.linspace(-90, 90, 361)
_TICKS_DEG = range(-90, 91, 30)


def save_picture(path: StrPath, field: FarField, lobes: Sequence[Lobe]) -> None:
    """The format follows the file's ending: .png, .pdf or .svg."""
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["map", "table"], ["map", "cut"]], width_ratios=[1.3, 1])
    figure.suptitle(f"Far field at {field.frequency_hz / 1e9:g} GHz, lit from {field.source}")
    top_db = 5 * float(np.ceil(lobes[0].gain_db / 5))
    _draw_map(figure, axes["map"], field, lobes, top_db)
    _draw_tables(figure, axes["table"], field)
    _draw_cut(axes["cut"], field, lobes[0], top_db)
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=110)
    write_whole(path, picture.getvalue())


def _draw_map(
    figure: Figure, axes: Axes, field: FarField, lobes: Sequence[Lobe], top_db: float
) -> None:
    image = axes.imshow(
        field.gain_map_db(_ANGLES_DEG, _ANGLES_DEG),
        origin="lower",
        extent=(-90.25, 90.25, -90.25, 90.25),
        cmap="magma",
        vmin=top_db - _RANGE_DB,
        vmax=top_db,
    )
    figure.colorbar(image, label="gain (dB)", shrink=0.8)
    labelled: list[tuple[float, float]] = []
    for number, lobe in enumerate(lobes, start=1):
        at = lobe.az_deg, lobe.el_deg
        if any(math.dist(at, other) < 10 for other in labelled):  # It would hide a stronger one.
            continue
        labelled.append(at)
        axes.annotate(
            str(number),
            at,
            ha="center",
            va="center",
            fontsize=7,
            bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5},
        )
    if isinstance(source := field.source, Direction):
        axes.plot(source.az_deg, source.el_deg, "o", ms=16, mfc="none", mec="cyan", label="source")
        axes.legend(loc="upper right", markerscale=0.6)
    axes.set(xlabel="azimuth (deg)", ylabel="elevation (deg)", title="Lobes, numbered by strength")
    axes.set(xticks=_TICKS_DEG, yticks=_TICKS_DEG)


def _draw_tables(figure: Figure, axes: Axes, field: FarField) -> None:
    count = max(board.states.size for board in field.plan.boards)
    colors = colormaps["cividis"].resampled(count)
    for board, table in zip(field.plan.boards, field.tables, strict=True):
        x_m = np.append(board.x_m, board.x_m[-1] + board.pitch_x_m) - board.pitch_x_m / 2
        y_m = np.append(board.y_m, board.y_m[-1] - board.pitch_y_m) + board.pitch_y_m / 2
        mesh = axes.pcolormesh(x_m, y_m, table, cmap=colors, vmin=-0.5, vmax=count - 0.5)
    figure.colorbar(mesh, label="state", ticks=range(0, count, max(1, count // 8)), shrink=0.8)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="Table, seen from the front")


def _draw_cut(axes: Axes, field: FarField, lobe: Lobe, top_db: float) -> None:
    az_deg = np.linspace(-90, 90, 1801)
    axes.plot(az_deg, field.gain_map_db(az_deg, lobe.el_deg)[0])
    axes.set(xlim=(-90, 90), ylim=(top_db - _RANGE_DB, top_db + 1), xticks=_TICKS_DEG)
    axes.set(xlabel="azimuth (deg)", ylabel="gain (dB)")
    axes.set_title(f"Cut through lobe 1, at elevation {lobe.el_deg:.1f}")
    axes.grid(alpha=0.3)
