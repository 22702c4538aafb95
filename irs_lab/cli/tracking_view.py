"""What `irs track` shows on a terminal while it runs."""

import math
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from irs_measure.tracking.result import TrackedUser

_REFRESH_S = 0.1
_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 61  # Of the recent levels, and of the scale of azimuths.
_RANGE_DB = 24


@contextmanager
def tracking_view(
    readings: int | None, duration_s: float | None
) -> Iterator[Callable[[list[TrackedUser]], None] | None]:
    """Yield what to call after each reading, or None if there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return

    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    recent: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_WIDTH))
    started, due, count = time.monotonic(), 0.0, 1
    of_readings = f" of {readings:,}" if readings else ""
    of_time = f" of {duration_s:g}" if duration_s else ""
    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:

        def show(users: list[TrackedUser]) -> None:
            nonlocal due, count
            count += 1
            for number, user in enumerate(users):
                recent[number].append(user.power_dbm)
            if (now := time.monotonic()) < due:
                return
            due = now + _REFRESH_S
            clock = f"{now - started:.0f}{of_time} s"
            lines = [(f"reading {count:,}{of_readings}, {clock}. Ctrl-C ends it.", "")]
            for number, user in enumerate(users):
                state = f"user {number}: {user.power_dbm:6.1f} dBm, {whereabouts(user)}"
                lines.append((state, "green" if user.found else "red"))
                lines += [(_sparkline(recent[number]), "cyan"), (_scale(user), "")]
            texts = (Text(*line, no_wrap=True, overflow="ellipsis") for line in lines)
            live.update(Group(*texts), refresh=True)

        yield show


def whereabouts(user: TrackedUser) -> str:
    if not user.tiles:
        return "without a tile"
    if user.direction:
        return f"{user.direction}" + f" (or {user.twin})" * bool(user.twin)
    if user.slopes_deg:
        return "a wavefront of {:.0f} degrees per cell across and {:.0f} up".format(
            *user.slopes_deg
        )
    return "lost" if user.times_lost else "not found yet"


def _sparkline(levels_dbm: deque[float]) -> str:
    top = max((one for one in levels_dbm if not math.isnan(one)), default=0)
    step_db = _RANGE_DB / len(_BARS)
    return "".join(
        " " if math.isnan(one) else _BARS[max(len(_BARS) - 1 - int((top - one) / step_db), 0)]
        for one in levels_dbm
    )


def _scale(user: TrackedUser) -> str:
    """A mark at the azimuth, from -90 to 90 degrees; or at the slope, from -180 to 180."""
    marks = ["·"] * _WIDTH
    marks[_WIDTH // 2] = "|"
    if user.direction or user.slopes_deg:
        share = user.direction.az_deg / 180 if user.direction else (user.slopes_deg or [0])[0] / 360
        marks[round((share + 0.5) * (_WIDTH - 1))] = "●"
    return "".join(marks)
