"""The meter's newest readings: those of a job, and between jobs a few a second for the chart."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from irs_core.errors import MissingValueError
from irs_measure.meters.meter import Meter, MeterFunction, Values, is_emulated, powers_dbm, verify

_KEPT = 400
_PERIOD_S = 0.2
_AFTER_ERROR_S = 2.0
_WATCHED_S = 2.0  # Once no page has asked for this long, the instrument is left alone.


class PowerLog(Meter):
    """A meter that remembers what it read. Closing it leaves the meter inside it open."""

    def __init__(self, meter: MeterFunction) -> None:
        self.emulated = is_emulated(meter)
        self._meter = meter
        self._readings: deque[tuple[float, list[float]]] = deque(maxlen=_KEPT)
        self._error: str | None = None
        self._asked_at_s = -math.inf
        self._turn = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="power", daemon=True)
        self._thread.start()

    def __call__(self) -> Values:
        reading = self._meter()
        self._readings.append((time.monotonic(), powers_dbm(reading).round(2).tolist()))
        self._error = None
        return reading

    def verify(self) -> None:
        verify(self._meter)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """For a job, whose readings must not be mixed with the chart's."""
        with self._turn:
            yield

    def recent(self) -> dict[str, Any]:
        """Times count back from now. A deep null becomes JSON's null."""
        readings, self._asked_at_s = self._readings.copy(), time.monotonic()
        return {
            "time_s": [round(at_s - self._asked_at_s, 3) for at_s, _ in readings],
            "dbm": [powers for _, powers in readings],
            "error": self._error,
        }

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)

    def _follow(self) -> None:
        while not self._closing.wait(_AFTER_ERROR_S if self._error else _PERIOD_S):
            if time.monotonic() - self._asked_at_s > _WATCHED_S:
                continue
            with self._turn:
                try:
                    self()
                except MissingValueError:
                    continue  # The chart has a gap.
                except Exception as error:  # A meter may be any function of the user's.
                    self._error = str(error) or repr(error)
