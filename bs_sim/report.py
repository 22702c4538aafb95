"""The report picture: rate over time, who had which tile, and the tiles' last phases."""

import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bs_sim.scores import Score, Summary, assumption
from irs_core.array_types import ComplexArray
from protocol.messages import UNCONFIRMED
from protocol.tiles import Tile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_POINTS = 1000
_MAX_MAPS, _MAPS_IN_A_ROW = 16, 8
_WIDTH_IN, _HEIGHT_IN = 10, 7
# The lower part of the picture: all of it, the maps with their labels, and one map's share across.
_LOWER_IN, _MAPS_WIDTH_IN, _MAPS_HEIGHT_IN, _LEAST_SLOT_IN = 2.6, 8.6, 2.0, 1.05
_GAP_IN, _LABEL_IN = 0.2, 0.2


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

        lower = _LOWER_IN / _HEIGHT_IN
        figure = Figure(figsize=(_WIDTH_IN, _HEIGHT_IN))
        figure.set_layout_engine("constrained", rect=(0, lower, 1, 1 - lower))
        users = len(summary.user_rate_mbps)
        if users > 1 and any(max(score.association or [-1]) >= 0 for score in self._kept):
            rates, last = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
            self._draw_association(last, users)
        else:  # There is only one user, or no tile has one of its own.
            rates = last = figure.subplots()
        self._draw_rates(rates, summary)
        last.set_xlabel("frame" + f" (one in {self._stride} shown)" * (self._stride > 1))
        last.locator_params("x", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        self._draw_phases(figure)
        if assumed := assumption(summary):
            figure.text(0.5, 0.01, f"Assumed: {assumed}.", ha="center")
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()

    def _draw_rates(self, axes: "Axes", summary: Summary) -> None:
        frames = [score.frame for score in self._kept]
        size = 2 if len(frames) > 30 else 6
        for name, key, color in (
            ("with", "sum_rate_mbps", "C0"),
            ("without", "no_irs_rate_mbps", "0.5"),
        ):
            label = f"{name} the surface: {getattr(summary, key):.0f} Mbit/s on average"
            rates = [getattr(score, key) for score in self._kept]
            axes.plot(frames, rates, ".-", color=color, lw=0.9, ms=size, label=label)
        if self._failed:
            places = np.array(sorted(self._failed)) * self._stride
            axes.plot(places, 0 * places, "x", color="C3", clip_on=False, label="failed")
        axes.set(ylabel="sum rate (Mbit/s)", ylim=(0, 1.05 * axes.get_ylim()[1]))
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
        axes.set_ylabel("tile")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ticks = MaxNLocator(4, integer=True, min_n_ticks=1)
        axes.figure.colorbar(image, label="user served", ticks=ticks, pad=0.01, aspect=6)

    def _draw_phases(self, figure: "Figure") -> None:
        """The maps and their colour bar as one block in the middle, however many there are."""
        tiles = self._tiles[:_MAX_MAPS]
        labels = [self._label(index) for index in range(len(tiles))]
        rows = math.ceil(len(tiles) / _MAPS_IN_A_ROW)
        columns = math.ceil(len(tiles) / rows)
        row_in = _MAPS_HEIGHT_IN / rows
        map_in = row_in - _LABEL_IN * max(len(label.splitlines()) for label in labels) - 0.05
        widest_in = map_in * max(tile.columns / tile.rows for tile in tiles)
        slot_in = min(max(widest_in + _GAP_IN, _LEAST_SLOT_IN), _MAPS_WIDTH_IN / columns)
        left_in, top_in = (_WIDTH_IN - columns * slot_in) / 2 - _GAP_IN, _LOWER_IN - 0.35

        def add_axes(x_in: float, top_in: float, width_in: float, height_in: float) -> "Axes":
            x, y = x_in / _WIDTH_IN, (top_in - height_in) / _HEIGHT_IN
            return figure.add_axes((x, y, width_in / _WIDTH_IN, height_in / _HEIGHT_IN))

        for index, (tile, label) in enumerate(zip(tiles, labels, strict=True)):
            row, column = divmod(index, columns)
            corner_in = left_in + column * slot_in + _GAP_IN / 2, top_in - row * row_in
            axes = add_axes(*corner_in, slot_in - _GAP_IN, map_in)
            cells = self._reflection[index, : tile.cells].reshape(tile.rows, tile.columns)
            phase_deg = np.where(cells == 0, np.nan, np.angle(cells, deg=True) % 360)
            image = axes.imshow(phase_deg, cmap="twilight", vmin=0, vmax=360)
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(label, fontsize="small" if columns > 6 else "medium")
        bar = add_axes(left_in + columns * slot_in, top_in, 0.12, (rows - 1) * row_in + map_in)
        figure.colorbar(image, bar, label="phase (degrees)", ticks=range(0, 361, 90))
        title = "What the boards held in the last frame"
        if len(tiles) < len(self._tiles):
            title += f" (the first {len(tiles)} of {len(self._tiles)} tiles)"
        figure.text(0.5, (top_in + 0.12) / _HEIGHT_IN, title, ha="center")

    def _label(self, tile: int) -> str:
        if self._status and self._status[tile] in UNCONFIRMED:
            return f"tile {tile}:\n{self._status[tile]}"
        return f"tile {tile}" if self._reflection[tile].any() else f"tile {tile}:\nunknown"
