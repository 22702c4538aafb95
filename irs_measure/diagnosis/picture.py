"""A diagnosis as a picture: each cell's verdict, and the states."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_core.files import StrPath
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.picture import edges_m

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In the order of the verdicts. They also differ in lightness, for print and for the colour-blind.
_COLORS = {"follows": "#e6efe6", "stuck": "#1a1a1a", "inverted": "#d55e00", "unsure": "#8fb8de"}
_MOST_LABELS = 16


def draw_cells(plan: Plan, verdicts: Sequence[IntArray], ax: "Axes | None") -> "Axes":
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    from irs_core.pictures import axes_or_new, legend_below

    ax, colors = axes_or_new(ax), ListedColormap(list(_COLORS.values()))
    for board, grid in zip(plan.boards, verdicts, strict=True):
        x_m, y_m = edges_m(board)
        ax.pcolormesh(x_m, y_m, grid, cmap=colors, vmin=-0.5, vmax=3.5, edgecolors="w", lw=0.2)
        ax.plot(x_m[[0, -1, -1, 0, 0]], y_m[[0, 0, -1, -1, 0]], color="gray", linewidth=1)
    counts = sum(np.bincount(grid.ravel(), minlength=len(_COLORS)) for grid in verdicts)
    keys = [
        Patch(facecolor=color, edgecolor="gray", label=f"{name}: {count}")
        for (name, color), count in zip(_COLORS.items(), np.asarray(counts), strict=True)
    ]
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="Cells, seen from the front")
    ax.locator_params(nbins=4)
    legend_below(ax, keys, 2)
    return ax


def save_report(
    path: StrPath, plan: Plan, verdicts: Sequence[IntArray], states: Sequence[ComplexArray | None]
) -> None:
    """The cells, and beside them the states of the boards that have more than two."""
    from matplotlib.figure import Figure

    from irs_core.pictures import save_figure

    shown = {at: one for at, one in enumerate(states) if one is not None and one.size > 2}
    figure = Figure(figsize=(11 if shown else 6.5, 6), layout="constrained")
    axes = figure.subplots(1, 1 + bool(shown), squeeze=False)[0]
    draw_cells(plan, verdicts, axes[0])
    if shown:
        _draw_states(plan, shown, axes[1])
    save_figure(path, figure)


def _draw_states(plan: Plan, states: dict[int, ComplexArray], ax: "Axes") -> None:
    from irs_core.pictures import legend_below

    first = next(iter(states))
    sets = [(plan.boards[first].states, "x", "described", (-12, -12))]
    sets += [(one, "o", f"board {board}, measured", (6, 6)) for board, one in states.items()]
    keys = []
    for number, (points, marker, label, offset) in enumerate(sets):
        keys += ax.plot(points.real, points.imag, marker, label=label)
        labelled = range(0, points.size, -(-points.size // _MOST_LABELS)) if number < 2 else ()
        for state in labelled:
            at, color = (points[state].real, points[state].imag), keys[-1].get_color()
            ax.annotate(str(state), at, offset, textcoords="offset points", color=color)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    ax.plot(circle.real, circle.imag, color="lightgray", linewidth=1, zorder=0)
    ax.margins(0.1)
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part", title="States' reflections")
    legend_below(ax, keys, 2)
