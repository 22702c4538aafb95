"""What `irs bs` shows on a terminal while it runs."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bs_sim.scores import Score, Tally
from irs_lab.cli.output import printable
from irs_lab.cli.summary import summary_text

_REFRESH_S = 0.1
_BARS = " ▁▂▃▄▅▆▇█"
_HISTORY = 60
_MAX_TILES = 8


@contextmanager
def live_view(tally: Tally, total: int) -> Iterator[Callable[[Score], None]]:
    """Yield what to call after each frame. It draws there, so that no thread delays a frame."""
    if not sys.stderr.isatty():
        yield lambda score: None
        return

    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    recent: deque[float] = deque(maxlen=_HISTORY)
    due = 0.0
    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:

        def show(score: Score) -> None:
            nonlocal due
            recent.append(score.sum_rate_mbps)
            if time.monotonic() < due:
                return
            due = time.monotonic() + _REFRESH_S
            # A small window cuts the ends of lines and the last lines, so failures come first.
            lines = [
                (f"{'last frame':<13}{score.error or 'ok'}", _color(score)),
                (summary_text(tally.summary()), ""),
                (f"{'recent rate':<13}{_sparkline(recent)}", "cyan"),
                (_tiles(score), _color(score)),
            ]
            texts = (
                Text(printable(line), style, no_wrap=True, overflow="ellipsis")
                for line, style in lines
            )
            bar = ProgressBar(total, score.frame + 1, width=13 + _HISTORY)
            live.update(Group(*texts, bar), refresh=True)

        yield show


def _color(score: Score) -> str:
    if score.error:
        return "red"
    return "green" if set(score.status or ()) == {"confirmed"} else "yellow"


def _sparkline(values: deque[float]) -> str:
    top = max(values) or 1
    return "".join(_BARS[round(value / top * (len(_BARS) - 1))] for value in values)


def _tiles(score: Score) -> str:
    pairs = zip(score.association or [], score.status or [], strict=True)
    lines = [
        f"tile {tile:<8}{'all users' if user < 0 else f'user {user}'}, {status}"
        for tile, (user, status) in enumerate(pairs)
    ]
    return "\n".join(lines[:_MAX_TILES])
