"""A picture of a far field: the table, the gain in every direction, and a cut through a lobe."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from irs_core.array_types import FloatArray
from irs_hw.beams.places import Direction, Lobe, Place
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.picture import plot_tables

_RANGE_DB = 35
_ANGLES_DEG = np.linspace(-90, 90, 361)
_TICKS_DEG = range(-90, 91, 30)


class Field(Protocol):
    """What the picture needs of a FarField."""

    plan: Plan
    tables: list[Table]
    frequency_hz: float
    source: Place

    @property
    def cell_pattern(self) -> str: ...

    def gain_map_db(self, az_deg: ArrayLike, el_deg: ArrayLike) -> FloatArray: ...


def whole_figure(field: Field, lobes: Sequence[Lobe]) -> Figure:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["map", "table"], ["map", "cut"]], width_ratios=[1.3, 1])
    cells = "" if field.cell_pattern == "isotropic" else f", with {field.cell_pattern} cells"
    carrier = f"{field.frequency_hz / 1e9:g} GHz"
    figure.suptitle(f"Far field at {carrier}, lit from {field.source}{cells}")
    draw_map(axes["map"], field, lobes)
    plot_tables(field.plan, field.tables, ax=axes["table"])
    _draw_cut(axes["cut"], field, lobes[0])
    return figure


def draw_map(axes: Axes, field: Field, lobes: Sequence[Lobe]) -> None:
    top_db = _top_db(lobes[0])
    image = axes.imshow(
        field.gain_map_db(_ANGLES_DEG, _ANGLES_DEG),
        origin="lower",
        extent=(-90.25, 90.25, -90.25, 90.25),
        cmap="magma",
        vmin=top_db - _RANGE_DB,
        vmax=top_db,
    )
    axes.figure.colorbar(image, ax=axes, label="gain (dB)")
    labelled: list[tuple[float, float]] = []
    for number, lobe in enumerate(lobes, start=1):
        at = lobe.az_deg, lobe.el_deg
        if any(math.dist(at, other) < 10 for other in labelled):  # It would hide a stronger one.
            continue
        labelled.append(at)
        axes.annotate(
            str(number),
            at,
            # Beside the lobe, since a large surface's is narrower than its label.
            xytext=(-14 if lobe.az_deg > 75 else 14, -14 if lobe.el_deg > 65 else 14),
            textcoords="offset points",
            arrowprops={"arrowstyle": "-", "color": "white", "linewidth": 0.6, "shrinkB": 3},
            annotation_clip=False,
            ha="center",
            va="center",
            fontsize=8,
            bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5},
        )
    if isinstance(source := field.source, Direction):
        axes.plot(source.az_deg, source.el_deg, "o", ms=16, mfc="none", mec="cyan", label="source")
        axes.legend(loc="upper right", markerscale=0.6)
    axes.set(xlabel="azimuth (deg)", ylabel="elevation (deg)", title="Lobes, numbered by strength")
    axes.set(xticks=_TICKS_DEG, yticks=_TICKS_DEG)


def _top_db(lobe: Lobe) -> float:
    return 5 * math.ceil(lobe.gain_db / 5)


def _draw_cut(axes: Axes, field: Field, lobe: Lobe) -> None:
    top_db = _top_db(lobe)
    az_deg = np.linspace(-90, 90, 1801)
    axes.plot(az_deg, field.gain_map_db(az_deg, lobe.el_deg)[0])
    axes.set(xlim=(-90, 90), ylim=(top_db - _RANGE_DB, top_db + 1), xticks=_TICKS_DEG)
    axes.set(xlabel="azimuth (deg)", ylabel="gain (dB)")
    axes.set_title(f"Cut through lobe 1, at elevation {lobe.el_deg:z.1f}")
    axes.grid(alpha=0.3)
