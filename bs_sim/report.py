"""The report picture: rate over time, who had which tile, and the tiles' last phases."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bs_sim.scores import Score, Summary, assumption
from irs_core.array_types import ComplexArray
from protocol.messages import UNCONFIRMED
from protocol.tiles import Tile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_MAX_POINTS = 1000
_MAX_MAPS = 16


class Report:
    """Keeps an even sample of the frames, so that a night's run needs no more memory."""

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self._tiles = tiles
        self._kept: list[Score] = []
        self._stride = 1
        self._failed: set[int] = set()  # In strides, so that no failure drops out of the sample.
        self._reflection = np.zeros((len(tiles), max(tile.cells for tile in tiles)), complex)
        self._status: list[str] | None = None

    def add(self, score: Score, reflection: ComplexArray) -> None:
        self._reflection[:] = reflection
        self._status = score.status
        if score.error:
            self._failed.add(score.frame // self._stride)
        if score.frame % self._stride == 0:
            self._kept.append(score)
        if len(self._kept) > _MAX_POINTS:
            self._kept, self._stride = self._kept[::2], self._stride * 2
            self._failed = {place // 2 for place in self._failed}

    def png(self, summary: Summary) -> bytes:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 7), layout="constrained")
        if assumed := assumption(summary):
            figure.supxlabel(f"Assumed: {assumed}.", fontsize="medium")
        top, bottom = figure.subfigures(2, height_ratios=[2, 1], squeeze=False).flat
        rates, users = top.subplots(2, sharex=True, height_ratios=[2.2, 1])
        self._draw_rates(rates, summary)
        self._draw_association(users, len(summary.user_rate_mbps))
        self._draw_phases(bottom)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()

    def _draw_rates(self, axes: "Axes", summary: Summary) -> None:
        frames = [score.frame for score in self._kept]
        for name, key, color in (
            ("with", "sum_rate_mbps", "C0"),
            ("without", "no_irs_rate_mbps", "0.5"),
        ):
            label = f"{name} the surface: {getattr(summary, key):.0f} Mbit/s on average"
            rates = [getattr(score, key) for score in self._kept]
            axes.plot(frames, rates, ".-", color=color, lw=0.9, ms=2, label=label)
        if self._failed:
            places = np.array(sorted(self._failed)) * self._stride
            axes.plot(places, 0 * places, "x", color="C3", clip_on=False, label="failed")
        axes.set(ylabel="sum rate (Mbit/s)", ylim=(0, None))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        axes.grid(alpha=0.3)

    def _draw_association(self, axes: "Axes", users: int) -> None:
        from matplotlib import colormaps
        from matplotlib.colors import ListedColormap
        from matplotlib.ticker import MaxNLocator

        tiles = len(self._tiles)
        grid = np.array([score.association or np.full(tiles, np.nan) for score in self._kept])
        colors = colormaps["tab10"](range(users)) if users <= 10 else None
        image = axes.imshow(
            np.ma.masked_less(grid.T, 0),  # Such a tile has no one user.
            cmap="turbo" if colors is None else ListedColormap(colors),
            vmin=-0.5,
            vmax=users - 0.5,
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, len(grid) * self._stride - 0.5, tiles - 0.5, -0.5),
        )
        sampled = f" (one in {self._stride} shown)" if self._stride > 1 else ""
        axes.set(xlabel=f"frame{sampled}", ylabel="tile")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        ticks = MaxNLocator(4, integer=True, min_n_ticks=1)
        axes.figure.colorbar(image, label="user", ticks=ticks, pad=0.01, aspect=6)

    def _draw_phases(self, figure: "SubFigure") -> None:
        shown = min(len(self._tiles), _MAX_MAPS)
        grid = figure.subplots(-(-shown // 8), min(shown, 8), squeeze=False)
        for axes in grid.flat[shown:]:
            axes.set_visible(False)
        for index, (axes, tile) in enumerate(zip(grid.flat, self._tiles[:shown], strict=False)):
            cells = self._reflection[index, : tile.cells].reshape(tile.rows, tile.columns)
            phase_deg = np.where(cells == 0, np.nan, np.angle(cells, deg=True) % 360)
            image = axes.imshow(phase_deg, cmap="twilight", vmin=0, vmax=360)
            axes.set(xticks=[], yticks=[], xlabel=self._label(index))
        figure.colorbar(image, ax=grid, label="phase (degrees)", ticks=range(0, 361, 90), pad=0.01)
        figure.suptitle("What the boards held in the last frame", fontsize="medium")

    def _label(self, tile: int) -> str:
        if self._status and self._status[tile] in UNCONFIRMED:
            return f"tile {tile}:\nonly {self._status[tile]}"
        return f"tile {tile}" if self._reflection[tile].any() else f"tile {tile}: unknown"
