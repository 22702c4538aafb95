"""A picture of the states that a surface holds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from irs_core.files import StrPath
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tables(plan: Plan, tables: Sequence[Table], *, ax: "Axes | None" = None) -> "Axes":
    """Draw each board's states where the board stands, as seen from the front.

    Args:
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        tables: One (rows, columns) table for each board, as from `Surface.read` or `steer`.
        ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

    Returns:
        The axes.

    Raises:
        InputError: The tables do not fit the boards.
    """
    from matplotlib import colormaps

    from irs_core.pictures import axes_or_new

    plan.split(tables)  # It refuses tables that do not fit.
    ax = axes_or_new(ax)
    count = max(board.states.size for board in plan.boards)
    colors = colormaps["cividis"].resampled(count)
    for board, table in zip(plan.boards, tables, strict=True):
        x_m = np.append(board.x_m, board.x_m[-1] + board.pitch_x_m) - board.pitch_x_m / 2
        y_m = np.append(board.y_m, board.y_m[-1] - board.pitch_y_m) + board.pitch_y_m / 2
        mesh = ax.pcolormesh(x_m, y_m, table, cmap=colors, vmin=-0.5, vmax=count - 0.5)
        if len(tables) > 1:
            ax.plot(x_m[[0, -1, -1, 0, 0]], y_m[[0, 0, -1, -1, 0]], color="tab:red", linewidth=1)
    ticks = range(0, count, max(1, count // 8))
    ax.figure.colorbar(mesh, ax=ax, label="state", ticks=ticks, shrink=0.8)
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="Table, seen from the front")
    return ax


def save_picture(path: StrPath, plan: Plan, tables: Sequence[Table]) -> None:
    from matplotlib.figure import Figure

    from irs_core.pictures import save_figure

    figure = Figure(figsize=(7, 5), layout="compressed")
    plot_tables(plan, tables, ax=figure.subplots())
    save_figure(path, figure)
