"""A sweep over axes or a band as a picture: a curve for each entry, or a map of many."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MultipleLocator
from numpy.typing import NDArray

from irs_core.array_types import FloatArray
from irs_measure.meters.meter import mean_db
from irs_measure.sweeps import labels
from irs_measure.sweeps.data import (
    SweepData,
    main_axis,
    rows_along,
    shown_db,
    shown_unit,
    swept_angles,
    turntable,
)

_MOST_CURVES, _MOST_MAPS, _MOST_TICKS = 12, 6, 20
_RANGE_DB = 40
_GHZ = "frequency (GHz)"


class _Curve(NamedTuple):
    name: str
    x: FloatArray
    measured: FloatArray
    predicted: FloatArray | None


def whole_figure(data: SweepData, *, polar: bool) -> Figure:
    """For each user the curves. With an axis and a band, a map of both for each entry follows."""
    users, axis = range(data.power_dbm.shape[2]), main_axis(data)
    groups = rows_along(data, axis) if axis and data.frequencies_hz is not None else []
    groups = groups if len(groups) <= _MOST_MAPS else []
    map_rows = math.ceil(len(groups) / 3)
    figure = Figure(figsize=(10, (6.5 + 3 * map_rows) * len(users)), layout="constrained")
    for user, part in enumerate(figure.subfigures(len(users), squeeze=False).flat):
        top, *below = part.subfigures(2, height_ratios=(6.5, 3 * map_rows)) if groups else [part]
        draw(top.add_subplot(projection="polar" if polar else None), data, user)
        if axis and below:
            maps = [
                below[0].add_subplot(map_rows, min(len(groups), 3), at + 1)
                for at in range(len(groups))
            ]
            _draw_band_maps(maps, data, user, axis, groups)
    return figure


def draw(ax: Axes, data: SweepData, user: int) -> None:
    axis = main_axis(data)
    curves = _over_axis(data, user, axis) if axis else _over_band(data, user)
    x_label = _axis_label(data, axis) if axis else _GHZ
    if len(curves) > _MOST_CURVES and not isinstance(ax, PolarAxes):
        _draw_map(ax, data, curves)
    else:
        _draw_curves(
            ax,
            data,
            curves,
            "\N{DEGREE SIGN}" if axis and axis == turntable(data) else "" if axis else " GHz",
        )
    ax.set(xlabel=x_label, title=labels.user_prefix(data, user) + labels.title(data))


def _levels_db(data: SweepData, user: int) -> tuple[FloatArray, FloatArray | None]:
    """Measured and predicted, (entries, frequencies).

    The prediction knows neither the transmitter's power nor the path loss, so all of it is shifted
    to the readings' mean. It knows no reference either, and is then left out.
    """
    measured = mean_db(shown_db(data)[:, :, user], axis=1)
    if data.predicted_trace_db is None or data.relative_db is not None:
        return measured, None
    gains = data.predicted_trace_db[:, user]
    return measured, gains - mean_db(gains.ravel(), 0) + mean_db(measured.ravel(), 0)


def _over_band(data: SweepData, user: int) -> list[_Curve]:
    assert data.frequencies_hz is not None
    measured, predicted = _levels_db(data, user)
    x = data.frequencies_hz / 1e9
    return [
        _Curve(_name(data, row, None), x, levels, None if predicted is None else predicted[row])
        for row, levels in enumerate(measured)
    ]


def _over_axis(data: SweepData, user: int, axis: str) -> list[_Curve]:
    measured, predicted = _levels_db(data, user)
    curves = []
    for rows in rows_along(data, axis):
        expected = None if predicted is None else mean_db(predicted[rows], axis=1)
        name, x = _name(data, rows[0], axis), data.coords[axis][rows]
        curves.append(_Curve(name, x, mean_db(measured[rows], axis=1), expected))
    return curves


def _draw_curves(ax: Axes, data: SweepData, curves: list[_Curve], unit: str) -> None:
    is_polar = isinstance(ax, PolarAxes)
    top = max(one.measured.max() for one in curves)
    floor = max(min(one.measured.min() for one in curves), top - _RANGE_DB) - 1
    shown = []
    for name, x, measured, predicted in curves:
        peak, angles = measured.argmax(), np.radians(x) if is_polar else x
        label = f"{name}: {measured[peak]:.1f} {shown_unit(data)} at {x[peak]:g}{unit}"
        marker = "." if x.size <= 100 else "none"
        [line] = ax.plot(angles, np.maximum(measured, floor), marker=marker, label=label)
        shown.append(line)
        if predicted is not None:
            ax.plot(angles, np.maximum(predicted, floor), "--", c=line.get_color(), lw=1, alpha=0.7)
            top = max(top, predicted.max())
    shown = shown[:_MOST_CURVES]
    if curves[0].predicted is not None:
        label = labels.prediction_label(data, "predicted, shifted to the same mean")
        shown.append(Line2D([], [], color="gray", label=label, ls="--", lw=1))
    ax.set_ylim(floor, top + 1)
    ax.set_ylabel(labels.level_label(data), labelpad=30 if is_polar else None)
    ax.grid(alpha=0.3)
    if isinstance(ax, PolarAxes):
        ax.set_theta_zero_location("N")
        ax.set_theta_direction(-1)
        ax.yaxis.set_major_locator(MultipleLocator(10))
        if max(np.abs(one.x).max() for one in curves) <= 90:
            ax.set_thetalim(-np.pi / 2, np.pi / 2)
    labels.add_legend(ax, shown)


def _draw_map(ax: Axes, data: SweepData, curves: list[_Curve]) -> None:
    xs = np.unique(np.concatenate([one.x for one in curves]))
    grid = np.full((len(curves), xs.size), np.nan)
    for line, curve in zip(grid, curves, strict=True):
        line[np.searchsorted(xs, curve.x)] = curve.measured
    low = max(np.nanmin(grid), np.nanmax(grid) - _RANGE_DB)
    image = ax.pcolormesh(xs, np.arange(len(curves)), grid, cmap="magma", vmin=low, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=labels.level_label(data))
    ticks = range(0, len(curves), math.ceil(len(curves) / _MOST_TICKS))
    ax.set_yticks(ticks, [curves[at].name for at in ticks], parse_math=False)


def _draw_band_maps(
    maps: list[Axes], data: SweepData, user: int, axis: str, groups: list[NDArray[np.intp]]
) -> None:
    """The predicted peak at each frequency lies over each, which shows a beam's squint."""
    assert data.frequencies_hz is not None
    measured, predicted = _levels_db(data, user)
    ghz, top = data.frequencies_hz / 1e9, measured.max()
    colors = {"cmap": "magma", "vmin": max(measured.min(), top - _RANGE_DB), "vmax": top}
    for ax, rows in zip(maps, groups, strict=True):
        x = data.coords[axis][rows]
        image = ax.pcolormesh(x, ghz, measured[rows].T, rasterized=True, **colors)
        if predicted is not None and axis == turntable(data):
            ax.plot(x[predicted[rows].argmax(axis=0)], ghz, ",", color="cyan")
        ax.set_title(_name(data, rows[0], axis), parse_math=False, size="medium")
        ax.set(xlabel=axis, ylabel=_GHZ)
    maps[0].figure.colorbar(image, ax=maps, label=labels.level_label(data))


def _name(data: SweepData, row: int | np.intp, axis: str | None) -> str:
    """The entry, with its aim and the other axes' positions where those vary."""
    varying = {name: one for name, one in data.coords.items() if name != axis and np.ptp(one)}
    facts = [f"{name} {values[row]:g}" for name, values in (swept_angles(data) | varying).items()]
    return ", ".join([f"entry {labels.entry_name(data, row)}", *facts])


def _axis_label(data: SweepData, axis: str) -> str:
    return "the turntable's angle (deg)" if axis == turntable(data) else axis
