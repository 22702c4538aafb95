"""A sweep as a picture: power against one angle, two angles or the entry, and its prediction."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_measure.meters.meter import lift_nulls, mean_db
from irs_measure.sweeps import curves, labels
from irs_measure.sweeps.data import (
    SweepData,
    main_axis,
    shown_db,
    shown_means_db,
    shown_unit,
    swept_angles,
    turntable,
)

_LABELS = {
    "az_deg": "the beam's azimuth (deg)",
    "el_deg": "the beam's elevation (deg)",
    "from_az_deg": "the azimuth that the beam is fed from (deg)",
    "from_el_deg": "the elevation that the beam is fed from (deg)",
}
_MAP_RANGE_DB = 35
_CONTOURS_DB = {-10: "dotted", -3: "solid"}
_MOST_TICKS, _MOST_MARKERS = 25, 200


def whole_figure(data: SweepData, *, polar: bool = False) -> Figure:
    """Curves share their axes, and each user has a map of their own."""
    if polar and not turntable(data):
        raise InputError("`polar=True` draws a turntable's angle, but this sweep has none.")
    if _has_curves(data):
        return curves.whole_figure(data, polar=polar and main_axis(data) == turntable(data))
    users = range(data.power_dbm.shape[2])
    if len(swept_angles(data)) != 2:
        figure = Figure(figsize=(9, 5.4), layout="constrained")
        draw(figure.subplots(), data, users)
        return figure
    across = len(users) if len(users) <= 3 else math.ceil(math.sqrt(len(users)))
    down = math.ceil(len(users) / across)
    figure = Figure(figsize=(7.5 * across, 5.4 * down), layout="constrained")
    for user in users:
        draw(figure.add_subplot(down, across, user + 1), data, [user])
    return figure


def draw(ax: Axes, data: SweepData, users: Sequence[int]) -> None:
    angles = swept_angles(data)
    if _has_curves(data):
        curves.draw(ax, data, users[0])
    elif len(angles) == 2:
        _draw_map(ax, data, angles, users[0])
    elif len(angles) == 1:
        [(name, x)] = angles.items()
        _draw_curves(ax, data, x, users, is_angle=True)
        ax.set_xlabel(_LABELS[name])
    else:
        _name_entries(ax, data)
        _draw_curves(ax, data, np.arange(len(data.entries)) * 1.0, users, is_angle=False)


def _has_curves(data: SweepData) -> bool:
    return bool(main_axis(data)) or data.frequencies_hz is not None


def _draw_curves(
    ax: Axes, data: SweepData, x: FloatArray, users: Sequence[int], *, is_angle: bool
) -> None:
    order, is_dense = np.argsort(x, kind="stable"), x.size > _MOST_MARKERS
    means, shown = _levels_dbm(data), []
    for user in users:
        y, peak = means[:, user], means[:, user].argmax()
        at = f"{x[peak]:g}\N{DEGREE SIGN}" if is_angle else f"entry {labels.entry_name(data, peak)}"
        [line] = ax.plot(
            x[order],
            y[order],
            linestyle="-" if is_angle else "none",
            marker="none" if is_angle and is_dense else "o",
            markersize=2 if is_dense else 4,
            label=f"{labels.user_prefix(data, user)}{_peak(data, y[peak])} at {at}",
        )
        shown.append(line)
        if data.power_dbm.shape[1] > 1:
            repeats = np.maximum(shown_db(data)[:, :, user, 0], y.min() - 5)
            ax.vlines(x, repeats.min(axis=1), repeats.max(axis=1), line.get_color(), alpha=0.6)
    ax.set_ylim(ax.get_ylim())  # A predicted null must not squeeze the readings.
    style = {"linestyle": "--", "linewidth": 1} if is_angle else {"ls": "none", "marker": "_"}
    if (predicted := _predicted_dbm(data)) is not None:
        ax.set_ylim(top=max(ax.get_ylim()[1], predicted[:, users].max() + 1))
        for user, line in zip(users, shown, strict=True):
            ax.plot(x[order], predicted[order, user], color=line.get_color(), alpha=0.7, **style)
        label = labels.prediction_label(data, "predicted, shifted to the same mean")
        shown.append(Line2D([], [], color="gray", label=label, **style))
    ax.set(ylabel=labels.level_label(data), title=labels.title(data))
    ax.grid(alpha=0.3)
    labels.add_legend(ax, shown)


def _draw_map(ax: Axes, data: SweepData, angles: dict[str, FloatArray], user: int) -> None:
    (x_name, x), (y_name, y) = angles.items()
    (xs, columns), (ys, rows) = (np.unique(one, return_inverse=True) for one in (x, y))

    def gridded(values: FloatArray) -> FloatArray:
        grid = np.full((ys.size, xs.size), np.nan)
        grid[rows, columns] = values
        return grid

    power = _levels_dbm(data)[:, user]
    peak, low = power.argmax(), max(power.min(), power.max() - _MAP_RANGE_DB)
    label = f"{_peak(data, power[peak])} at {x[peak]:g}\N{DEGREE SIGN}, {y[peak]:g}\N{DEGREE SIGN}"
    is_grid = xs.size * ys.size <= 2 * x.size
    image = (
        ax.pcolormesh(xs, ys, gridded(power), shading="nearest", cmap="magma", vmin=low)
        if is_grid
        else ax.scatter(x, y, c=power, cmap="magma", vmin=low, edgecolors="gray")
    )
    ax.figure.colorbar(image, ax=ax, label=labels.level_label(data))
    shown = ax.plot(x[peak], y[peak], "+", color="tab:blue", markersize=12, mew=2, label=label)
    if is_grid and data.predicted_db is not None and data.relative_db is None:
        predicted = data.predicted_db[:, user] - data.predicted_db[:, user].max()
        levels, styles = list(_CONTOURS_DB), list(_CONTOURS_DB.values())
        ax.contour(xs, ys, gridded(predicted), levels, colors="cyan", linestyles=styles)
        label = labels.prediction_label(data, "predicted: 3 and 10 dB under the peak")
        shown.append(Line2D([], [], color="cyan", label=label))
    title = labels.user_prefix(data, user) + labels.title(data)
    ax.set(xlabel=_LABELS[x_name], ylabel=_LABELS[y_name], title=title)
    labels.add_legend(ax, shown)


def _peak(data: SweepData, level: float) -> str:
    return f"peak of {level:.1f} {shown_unit(data)}"


def _levels_dbm(data: SweepData) -> FloatArray:
    """A null is drawn at the lowest level seen."""
    return lift_nulls(shown_means_db(data))


def _predicted_dbm(data: SweepData) -> FloatArray | None:
    """The prediction knows neither the transmitter's power nor the path loss."""
    if (gains := data.predicted_db) is None or data.relative_db is not None:
        return None
    return gains - mean_db(gains, axis=0) + mean_db(data.mean_dbm, axis=0)


def _name_entries(ax: Axes, data: SweepData) -> None:
    count = len(data.entries)
    ticks = range(0, count, math.ceil(count / _MOST_TICKS))
    names = [labels.entry_name(data, at) for at in ticks]
    is_long = sum(map(len, names)) > 60
    ax.set_xticks(ticks, names, parse_math=False, rotation=90 * is_long)
    ax.set_xlabel("entry")
