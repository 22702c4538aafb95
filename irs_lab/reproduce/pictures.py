"""The three results as PNG."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from irs_lab.reproduce import fig3, fig4, table2

_BLUE, _ORANGE, _GREEN, _RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
_PINK, _SKY, _GREY = "#cc79a7", "#56b4e9", "#777777"

# co and fnn lie on case I, so they are marks without a line.
_CASE_STYLES: dict[str, dict[str, Any]] = {
    "I": {"color": "black"},
    "II": {"color": _BLUE, "marker": "."},
    "III": {"color": _ORANGE, "marker": "s", "markersize": 4},
    "IV": {"color": _PINK, "marker": "v", "markersize": 4},
    "V": {"color": _SKY, "marker": "d", "markersize": 4},
    "VI": {"color": _GREY, "linestyle": "--"},
    "VII": {"color": "black", "linestyle": ":"},
    "co": {"color": _GREEN, "marker": "o", "markersize": 9, "fillstyle": "none", "linestyle": ""},
    "fnn": {"color": _RED, "marker": "x", "linestyle": ""},
    "shared": {"color": _GREEN, "marker": "^", "markersize": 5},
}
_METHOD_STYLES = {
    "algorithm-1": ("Algorithm 1", _GREY),
    "paper-10": ("FNN [10, 10, 10]", _SKY),
    "paper-20": ("FNN [20, 20, 20]", _BLUE),
    "ours": ("our network", _RED),
    "exact": ("exact assignment", _GREEN),
}


def draw_fig3(points: Sequence[fig3.Fig3Point]) -> bytes:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for power_dbm, color in zip(fig3.POWERS_DBM[::-1], (_RED, _GREEN, _BLUE), strict=True):
        _, iterations, rates, errors, no_irs, *_ = zip(
            *(point for point in points if point.power_dbm == power_dbm), strict=True
        )
        label = f"{power_dbm} dBm"
        axes.errorbar(iterations, rates, errors, color=color, marker=".", label=label)
        axes.errorbar(iterations, no_irs, color=color, linestyle="--", label=f"{label}, no IRS")
    axes.set(title="Fig. 3: convergence of Algorithm 2", xlabel="Iteration")
    return _finish_rates(figure, axes)


def draw_fig4(points: Sequence[fig4.Fig4Point]) -> bytes:
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for case in dict.fromkeys(point.case for point in points):
        powers, _, rates, errors = zip(*(p for p in points if p.case == case), strict=True)
        axes.errorbar(powers, rates, errors, label=fig4.CASES[case], **_CASE_STYLES[case])
    axes.set(title="Fig. 4: sum rate against power", xlabel="Transmit power per user (dBm)")
    axes.set_xticks(fig4.POWERS_DBM)
    return _finish_rates(figure, axes)


def draw_table2(rows: Sequence[table2.Table2Row]) -> bytes:
    figure = Figure(figsize=(9, 4), layout="constrained")
    accuracy, time = figure.subplots(1, 2)
    for place, (method, (label, color)) in enumerate(_METHOD_STYLES.items()):
        if not (own := [row for row in rows if row.method == method]):
            continue
        spots = [table2.SIZES.index(row.size) + (place - 2) * 0.17 for row in own]
        _, _, percent, errors, time_ms, claimed, _ = zip(*own, strict=True)
        accuracy.bar(spots, percent, 0.16, yerr=errors, color=color, label=label)
        time.bar(spots, time_ms, 0.16, color=color)
        if None not in claimed:
            name = None if place else "the paper's claim"
            accuracy.plot(spots, claimed, "k_", markersize=13, markeredgewidth=2, label=name)
    accuracy.set(ylabel="Exact match (%)")
    time.set(ylabel=f"CPU time for {table2.TIMED_SAMPLES:,} samples (ms)", yscale="log")
    for axes in accuracy, time:
        axes.set_xticks(range(len(table2.SIZES)), [f"K = I = {size}" for size in table2.SIZES])
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Table II: accuracy and time of the association")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return _png(figure)


def _finish_rates(figure: Figure, axes: Any) -> bytes:
    axes.set_ylabel("Mean sum rate (Mbit/s), with standard errors")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    return _png(figure)


def _png(figure: Figure) -> bytes:
    file = BytesIO()
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()
