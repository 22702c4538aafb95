"""The meter's newest readings: those of a run, and between runs a few a second for the chart."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import MissingValueError
from irs_lab.console.wording import for_page
from irs_measure.meters.bands import Band, band_of, traces_as_arrays, user_traces
from irs_measure.meters.meter import (
    MAX_DBM,
    Meter,
    MeterFunction,
    Values,
    as_arrays,
    is_emulated,
    mean_db,
    verify,
)

_KEPT = 400
_DRAWN_POINTS = 800  # About one for each pixel.
_PERIOD_S = 0.2
_AFTER_ERROR_S = 2.0
_WATCHED_S = 2.0  # Once no page has asked for this long, the instrument is left alone.


class PowerLog(Meter):
    """A meter that remembers what it read. Closing it leaves the meter inside it open."""

    def __init__(self, meter: MeterFunction) -> None:
        self.emulated = is_emulated(meter)
        self._meter = meter
        self._readings: deque[tuple[float, list[float]]] = deque(maxlen=_KEPT)
        self._trace_dbm: FloatArray | None = None
        self._error: str | None = None
        self._asked_at_s = -math.inf
        self._turn = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="power", daemon=True)
        self._thread.start()

    @property
    def band(self) -> Band | None:
        return band_of(self._meter)

    _band = band  # Where `band_of` looks.

    def __call__(self) -> Values:
        return self._read()[0]

    def fresh(self) -> dict[str, Any]:
        """A reading that begins now, as a script gets it."""
        with self._turn:
            _, power_dbm, amplitude = self._read()
        facts: dict[str, Any] = {"power_dbm": mean_db(power_dbm, axis=1).tolist()}
        if band := self.band:
            facts["frequencies_hz"] = band.frequencies_hz(power_dbm.shape[1]).tolist()
            facts["trace_dbm"] = power_dbm.tolist()
        if amplitude is not None:
            facts["phase_deg"] = np.angle(amplitude if band else amplitude[:, 0], deg=True).tolist()
        return facts | ({"emulated": True} if self.emulated else {})

    def verify(self) -> None:
        verify(self._meter)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """For a run, whose readings must not be mixed with the chart's."""
        with self._turn:
            yield

    def recent(self) -> dict[str, Any]:
        """Times count back from now."""
        readings, self._asked_at_s = self._readings.copy(), time.monotonic()
        return {
            "time_s": [round(at_s - self._asked_at_s, 3) for at_s, _ in readings],
            "dbm": [powers for _, powers in readings],
            "trace": self._trace(),
            "error": self._error,
        }

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)

    def _read(self) -> tuple[Values, FloatArray, ComplexArray | None]:
        """Also its powers and amplitudes, (users, points). A failure's first cause is kept."""
        try:
            values = self._meter()
            arrays = traces_as_arrays(user_traces(values)) if self.band else as_arrays(values)
        except MissingValueError:
            raise
        except Exception as error:  # A meter may be any function of the user's.
            self._error = self._error or for_page(str(error) or type(error).__name__)
            raise
        self._readings.append((time.monotonic(), drawn(mean_db(arrays[0], axis=1))))
        self._trace_dbm, self._error = arrays[0], None
        return values, *arrays

    def _trace(self) -> dict[str, Any] | None:
        if (band := self.band) is None or (trace_dbm := self._trace_dbm) is None:
            return None
        step = math.ceil(trace_dbm.shape[1] / _DRAWN_POINTS)
        frequencies_ghz = band.frequencies_hz(trace_dbm.shape[1])[::step] / 1e9
        return {"ghz": frequencies_ghz.tolist(), "dbm": drawn(trace_dbm.T[::step])}

    def _follow(self) -> None:
        while not self._closing.wait(_AFTER_ERROR_S if self._error else _PERIOD_S):
            if time.monotonic() - self._asked_at_s > _WATCHED_S:
                continue
            with self._turn, suppress(Exception):  # The chart has a gap, and `_read` the cause.
                self._read()


def drawn(levels_dbm: FloatArray) -> list[Any]:
    """A deep null becomes JSON's null, which a chart leaves out."""
    return list(np.where(levels_dbm > -MAX_DBM, levels_dbm.round(2), -np.inf).tolist())
