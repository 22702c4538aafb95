"""The rates of a running base station, from the end of its log. A controller never learns them."""

import os
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import msgspec

from irs_core.files import StrPath

_KEPT = 200
_MOST_BYTES = 1 << 18  # After a long time unwatched, older lines would only be dropped.


class Rates(msgspec.Struct):
    frame: int
    rate_mbps: list[float]
    sum_rate_mbps: float
    no_irs_rate_mbps: float
    error: str | None = None


class RateLog:
    """Follows what is added to a log from now on. The file need not exist yet."""

    def __init__(self, path: StrPath) -> None:
        self._path = Path(path)
        self._offset = self._path.stat().st_size if self._path.is_file() else 0
        self._frames: deque[Rates] = deque(maxlen=_KEPT)
        self._turn = threading.Lock()

    def recent(self) -> list[Rates]:
        with self._turn:
            for line in self._new_lines():
                with suppress(msgspec.DecodeError):  # The rest of a line that was skipped.
                    self._add(msgspec.json.decode(line, type=Rates))
            return list(self._frames)

    def age_s(self) -> float:
        """Of the newest line."""
        return time.time() - self._path.stat().st_mtime if self._path.is_file() else 0

    def _add(self, rates: Rates) -> None:
        if self._frames and rates.frame < self._frames[-1].frame:  # A new run.
            self._frames.clear()
        self._frames.append(rates)

    def _new_lines(self) -> list[bytes]:
        if not self._path.is_file():
            return []
        with self._path.open("rb") as file:
            file.seek(max(self._offset, file.seek(0, os.SEEK_END) - _MOST_BYTES))
            *lines, unfinished = file.read().split(b"\n")
            self._offset = file.tell() - len(unfinished)
        return lines
