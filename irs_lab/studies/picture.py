"""A study's figure, one column of a journal wide, legible in grey and to the colour-blind."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from controller.own_policies.policy_file import split_policy
from irs_core.array_types import FloatArray
from irs_core.pictures import as_bytes
from irs_core.readers.text import printable
from irs_lab.studies.cases import spelled
from irs_lab.studies.trials import BASELINES

_WIDTH_IN, _HEIGHT_IN = 3.5, 2.4
_PAPER: dict[Any, Any] = {
    "font.family": "STIXGeneral",  # Like Times, and it comes with Matplotlib.
    "font.size": 9,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}
# Okabe and Ito's colours, less the yellow. Marks are open, since good policies often coincide.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "os^DvP<"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)))
_BASELINE_LOOKS = (("no surface", "black", ":", "."), ("random table", "0.45", "--", "x"))
_LABELS = {
    "bandwidth_hz": "Bandwidth per user (Hz)",
    "bits": "Bits per cell",
    "bs.antennas": "Antennas at the base station",
    "csi_error_db": "Error of the channel estimates (dB)",
    "frequency_hz": "Carrier frequency (Hz)",
    "latency_s": "Latency (s)",
    "noise_figure_db": "Noise figure (dB)",
    "power_dbm": "Transmit power per user (dBm)",
    "probes": "Probing tables per frame",
    "surface.tile_columns": "Columns per tile",
    "surface.tile_rows": "Rows per tile",
    "surface.tiles": "Tiles",
    "users.count": "Users",
    "users.speed_m_s": "Speed of the users (m/s)",
}
_WITHOUT = {"bits": "continuous", "csi_error_db": "exact", "probes": "known"}
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "degrees", "hz": "Hz", "m": "m"}
_MOST_TICKS = 9
_LINE_CHARACTERS = 44  # Of a legend's text that fits across the figure.


def paper_figure(plot: Callable[[Axes], object], form: str, dpi: int = 600) -> bytes:
    with style.context(["default", _PAPER]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Measuring the legend warns too.
        figure = Figure(figsize=(_WIDTH_IN, _HEIGHT_IN), layout="constrained")
        plot(ax := figure.subplots())
        if legend := ax.get_legend():  # It gets room of its own, so the curves keep theirs.
            box = legend.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
            figure.set_size_inches(max(_WIDTH_IN, box.width + 0.6), _HEIGHT_IN + box.height)
        return as_bytes(figure, form, dpi=dpi)


def draw(
    ax: Axes,
    key: str,
    values: list[Any],
    rates: dict[str, FloatArray],
    errors: dict[str, FloatArray],
) -> None:
    places = _lay_out(ax, key, values)
    order = places.argsort()
    labels, curves = [], []
    for name, (label, color, dashes, marker) in zip(rates, _looks(list(rates)), strict=True):
        look = {"color": color, "linestyle": dashes, "marker": marker, "fillstyle": "none"}
        points = places[order], rates[name][order], np.nan_to_num(errors[name][order])
        curves.append(ax.errorbar(*points, elinewidth=0.7, capsize=1.5, **look))
        labels.append(printable(label))
    ax.set(xlabel=_label(key), ylabel="Sum rate (Mbit/s)")
    ax.grid(color="0.9", linewidth=0.5)
    legend = ax.legend(
        [curve.lines[0] for curve in curves],
        ["?"] * len(curves),  # Matplotlib would drop a name that starts with _, and parse $.
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(max(_LINE_CHARACTERS // (max(map(len, labels)) + 2), 1), 2 + (len(labels) != 4)),
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1,
        handlelength=2.6,
        handletextpad=0.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def _looks(names: list[str]) -> Iterator[tuple[str, str, Any, str]]:
    own = names[: -len(BASELINES)]
    short = [parts[1] if (parts := split_policy(name)) and parts[1] else name for name in own]
    if len(set(short)) == len(own):  # A paper's reader has no use for the file's path.
        own = short
    yield from zip(own, *map(itertools.cycle, (_COLORS, _DASHES, _MARKERS)), strict=False)
    yield from _BASELINE_LOOKS


def _lay_out(ax: Axes, key: str, values: list[Any]) -> FloatArray:
    """Set the x axis up, and return where each value lies on it."""
    if not all(type(value) in (int, float) for value in values):
        texts = [_WITHOUT.get(key, "none") if one is None else spelled(one) for one in values]
        ax.set_xticks(range(len(values)), texts, parse_math=False)
        if len("  ".join(texts)) > _LINE_CHARACTERS:
            for label in ax.get_xticklabels():
                label.set(rotation=30, horizontalalignment="right")
        ax.margins(x=0.1)  # For the outer texts.
        return np.arange(len(values), dtype=float)
    places = np.sort(np.array(values, float))
    if len(places) > 3 and places[0] > 0 and (places[1:] >= 1.9 * places[:-1]).all():
        ax.set_xscale("log")
        ax.minorticks_off()
    spans = np.diff(np.log(places) if ax.get_xscale() == "log" else places)
    if np.abs(places).max() >= 1e5:
        ax.xaxis.set_major_formatter(EngFormatter())
    else:
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
    if (spans * _MOST_TICKS >= spans.sum()).all():
        ax.set_xticks(places)
    elif ax.get_xscale() == "linear" and all(type(value) is int for value in values):
        ax.locator_params("x", integer=True)
    return np.array(values, float)


def _label(key: str) -> str:
    name, _, ending = key.rpartition("_")
    return _LABELS.get(key) or (f"{name} ({_UNITS[ending]})" if ending in _UNITS else key)
