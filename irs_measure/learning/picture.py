"""Each cell's path, as a picture. Matplotlib is slow to load, so import this late."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle

from irs_core.array_types import ComplexArray
from irs_hw.surfaces.plan import Plan


def draw_paths(ax: Axes, plan: Plan, paths: ComplexArray, title: str) -> None:
    """From the front. A cell's colour is its path's phase, and its side the path's magnitude."""
    shares = iter(np.minimum(np.abs(paths) / (np.quantile(np.abs(paths), 0.95) or 1), 1))
    cells = []
    for board in plan.boards:
        pitch_m = np.array([board.pitch_x_m, board.pitch_y_m])
        for y_m in board.y_m:
            for x_m in board.x_m:
                width_m, height_m = next(shares) * pitch_m
                cells.append(Rectangle((x_m - width_m / 2, y_m - height_m / 2), width_m, height_m))
    drawn = PatchCollection(cells, cmap="twilight", clim=(-180, 180), edgecolor="0.5", lw=0.2)
    drawn.set_array(np.angle(paths, deg=True))
    ax.add_collection(drawn)
    ax.autoscale_view()
    ax.set(xlabel="x (m); a cell's side is its path's magnitude", ylabel="y (m)", aspect="equal")
    ax.set_title(title)
    ax.figure.colorbar(drawn, ax=ax, label="phase of the path (deg)", ticks=range(-180, 181, 90))
