"""The words in a sweep's pictures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from irs_core.pictures import legend_below
from irs_core.readers.text import printable
from irs_measure.sweeps.data import SweepData, assumed_ends, carrier_hz


def level_label(data: SweepData) -> str:
    what = "power (dBm)" if data.relative_db is None else "level against the reference (dB)"
    return what + "\nless the background" * (data._raw_dbm is not None)


def prediction_label(data: SweepData, label: str) -> str:
    ends = " and ".join(assumed_ends(data))
    return f"{label},\nif the {ends} stands at the peak" if ends else label


def entry_name(data: SweepData, at: int | np.intp) -> str:
    name = printable(data.entries[at].id)
    return name if len(name) <= 20 else f"{name[:9]}...{name[-8:]}"  # Ends tell them apart.


def user_prefix(data: SweepData, user: int) -> str:
    return f"user {user}: " * (data.power_dbm.shape[2] > 1)


def title(data: SweepData) -> str:
    entries, repeats = (
        len(set(map(id, data.entries)) if data.coords else data.entries),
        data.power_dbm.shape[1],
    )
    carrier = f" at {hertz / 1e9:g} GHz" if (hertz := carrier_hz(data)) else ""
    if (band_hz := data.frequencies_hz) is not None:
        carrier = f" from {band_hz.min() / 1e9:g} to {band_hz.max() / 1e9:g} GHz"
    return (
        f"{entries} {'entries' if entries > 1 else 'entry'}{carrier}"
        + f", {repeats} readings each" * (repeats > 1)
        + ", emulated" * data.emulated
    )


def add_legend(ax: Axes, lines: Sequence[Line2D]) -> None:
    upright = [one for one in ax.get_xticklabels() if one.get_rotation()]
    ticks_in = max((one.get_window_extent().height for one in upright), default=0) / ax.figure.dpi
    for text in legend_below(ax, lines, 2, ticks_in).get_texts():
        text.set_parse_math(False)
