"""Power and direction against time. Matplotlib is slow to load, so import this late."""

from matplotlib.figure import Figure

from irs_core.array_types import FloatArray

_UNITS = ("h", 3600), ("min", 60), ("s", 1)


def whole_figure(
    time_s: FloatArray,
    power_dbm: FloatArray,
    angles_deg: FloatArray,
    found: FloatArray,
    *,
    directions: bool,
    emulated: bool,
) -> Figure:
    """`angles_deg` are `directions`, or else the wavefront's slopes. Searches are shaded."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    unit, size_s = next((one for one in _UNITS if time_s[-1] > 3 * one[1]), _UNITS[-1])
    time, users = time_s / size_s, power_dbm.shape[1]
    names = ("azimuth", "elevation") if directions else ("across", "up")
    for user in range(users):
        color, whose = f"C{user}", f"user {user}: " * (users > 1)
        above.plot(time, power_dbm[:, user], color=color, lw=0.8, label=f"{whose}readings")
        for values, name, style in zip(angles_deg[:, user].T, names, "-:", strict=True):
            below.plot(time, values, style, color=color, label=f"{whose}{name}")
        for ax, label in (above, f"{whose}searching"), (below, None):
            shade = {"color": color, "alpha": 0.15, "lw": 0, "label": label}
            is_sought = found[:, user] < 0.5
            ax.fill_between(time, 0, 1, is_sought, transform=ax.get_xaxis_transform(), **shade)
    above.set(title="Tracking" + " in an emulated room" * emulated, ylabel="power (dBm)")
    angle = "direction (deg)" if directions else "the wavefront's slope (deg per cell)"
    below.set(xlabel=f"time ({unit})", ylabel=angle)
    for ax in above, below:
        ax.grid(alpha=0.3)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
