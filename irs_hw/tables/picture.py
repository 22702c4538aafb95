"""A picture of the states that a surface holds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.files import StrPath
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan, Tile
from irs_hw.tables.load import AnyTables, as_grids

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tables(plan: Plan, tables: AnyTables, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each board's states where it stands, as seen from the front. Tiles are outlined.

    Args:
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        tables: As `flash` takes them, such as from `Surface.read` or `steer`.
        ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

    Returns:
        The axes.

    Raises:
        InputError: The tables do not fit the boards.
    """
    from matplotlib import colormaps

    from irs_core.pictures import axes_or_new

    grids = as_grids(tables, plan)
    ax = axes_or_new(ax)
    count = max(board.states.size for board in plan.boards)
    colors = colormaps["cividis"].resampled(count)
    for board, table in zip(plan.boards, grids, strict=True):
        mesh = ax.pcolormesh(*edges_m(board), table, cmap=colors, vmin=-0.5, vmax=count - 0.5)
    for x_m, y_m in map(edges_m, plan.tiles if len(plan.tiles) > 1 else ()):
        ax.plot(x_m[[0, -1, -1, 0, 0]], y_m[[0, 0, -1, -1, 0]], color="tab:red", linewidth=1)
    ticks = range(0, count, max(1, count // 8))
    ax.figure.colorbar(mesh, ax=ax, label="state", ticks=ticks)
    xlim, ylim = _limits_m(plan)
    ax.set(aspect="equal", anchor="C", xlim=xlim, ylim=ylim)
    ax.locator_params(nbins=4)
    ax.set(xlabel="x (m)", ylabel="y (m)", title="Table, seen from the front")
    return ax


def save_picture(path: StrPath, plan: Plan, tables: Sequence[Table]) -> None:
    from matplotlib.figure import Figure

    from irs_core.pictures import save_figure

    size_m = np.ptp(_limits_m(plan), axis=1)
    width, height = 4.5 * size_m / np.sqrt(size_m.prod())  # In inches, without the labels.
    figure = Figure(figsize=(width + 1.8, height + 0.9), layout="compressed")
    plot_tables(plan, tables, ax=figure.subplots())
    save_figure(path, figure)


def _limits_m(plan: Plan) -> FloatArray:
    """Of x and of y, (2, 2). Axes as thin as a surface may be would have no room for ticks."""
    x_m, y_m = map(np.concatenate, zip(*map(edges_m, plan.boards), strict=True))
    width_m, height_m = np.ptp(x_m), np.ptp(y_m)
    size_m = np.array([max(width_m, height_m), max(height_m, width_m / 4)])
    middle_m = np.array([x_m.min() + width_m / 2, y_m.min() + height_m / 2])
    return np.column_stack([middle_m - size_m / 2, middle_m + size_m / 2])


def edges_m(tile: Tile) -> tuple[FloatArray, FloatArray]:
    """Those of its columns, left to right, and of its rows, top to bottom."""
    return (
        np.append(tile.x_m, tile.x_m[-1] + tile.pitch_x_m) - tile.pitch_x_m / 2,
        np.append(tile.y_m, tile.y_m[-1] - tile.pitch_y_m) + tile.pitch_y_m / 2,
    )
