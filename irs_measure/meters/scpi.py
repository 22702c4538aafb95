"""A SCPI instrument as a meter, driven by its description."""

import logging
import threading
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, RunError
from irs_measure.meters.bands import Band, user_traces
from irs_measure.meters.description import CARRIER, FOUND, MeterDescription, SetupStep, for_traces
from irs_measure.meters.meter import Meter, checked
from irs_measure.meters.session import USUAL_WAIT_S, ScpiSession
from irs_measure.meters.traces import TraceReader

_log = logging.getLogger(__name__)

_OPTIONAL_WAIT_S = 0.3  # Shorter than usual, since such a query is often unknown.
_NEAR = 1e-3


class ScpiMeter(Meter):
    """Each call triggers a sweep and waits for its end. Closing undoes the set-up."""

    def __init__(
        self,
        description: MeterDescription,
        address: str,
        *,
        name: str,
        frequency_hz: float | None,
        timeout_s: float,
        band: Band | None = None,
    ) -> None:
        if band:  # Centring an analyzer on the carrier would move the band that it sweeps.
            description, frequency_hz = for_traces(description), None
        self._description, self._name, self._frequency_hz = description, name, frequency_hz
        self._session = ScpiSession(
            name, address, default_port=description.port, timeout_s=timeout_s
        )
        self._undo: list[str] = []
        self._lock = threading.RLock()  # Another thread may close it during a reading.
        self._closed = False
        self._band: Band | None = None
        try:
            self._set_up()
            self._traces = TraceReader(self._session, description)
            self._kept = self._band_points(band) if band else self._carrier_points()
        except BaseException as error:
            self._close(patient=not isinstance(error, RunError))
            raise

    def __call__(self) -> Any:
        with self._lock:
            if self._closed:
                raise RunError(f"the meter {self._name} is closed. Open it again.")
            try:
                traces = self._traces.read()
            except BaseException as error:  # A late answer must never pass for the next one.
                self._close(patient=not isinstance(error, RunError))
                raise
        values: list[Any] = [trace[self._kept] for trace in traces]
        with np.errstate(all="ignore"):
            if self._band:
                values = user_traces(values, self._name)
            else:
                values = [checked(points.mean(), self._name) for points in values]
        return values if len(values) > 1 else values[0]

    def close(self) -> None:
        with self._lock:
            self._close(patient=True)

    def _set_up(self) -> None:
        query = self._description.errors
        if query and not self._session.watch_errors(query):
            _log.warning("%s does not know %s, so its errors may go unseen.", self._name, query)
        done: dict[str, bool] = {}
        for step in self._description.setup:
            if not isinstance(step.optional, str):
                self._take(step)
            elif not done.get(step.optional):
                done[step.optional] = self._take(step)
        for purpose in (purpose for purpose, understood in done.items() if not understood):
            _log.warning(
                "%s knows no command of ours for %s. Check it by hand.", self._name, purpose
            )

    def _take(self, step: SetupStep) -> bool:
        """Whether the instrument understood the step's question."""
        if self._frequency_hz is None and CARRIER in (step.send or ""):
            return True
        wait_s = _OPTIONAL_WAIT_S if step.optional else USUAL_WAIT_S
        found = self._session.try_asking(step.ask, wait_s) if step.ask else ""
        if found is None:
            if step.optional:
                return False
            _log.warning("%s does not know %s, so that is not put back.", self._name, step.ask)
        if step.when and step.when.lower() not in (found or "").lower():
            return True
        if step.undo and (FOUND not in step.undo or (found or "").strip("'\"")):
            self._undo.append(_filled(step.undo, found or ""))
        if step.send:
            command = step.send.replace(CARRIER, f"{self._frequency_hz or 0:.0f}")
            self._session.run([command])
            self._session.check(command)
        return True

    def _band_points(self, band: Band) -> NDArray[np.intp]:
        if (axis_hz := self._traces.frequencies_hz) is None:
            raise InputError(
                f"the meter {self._name} does not tell a trace's frequencies, so it cannot read a "
                "band.\nSet it to sweep over frequency. A description needs `frequencies` for a "
                "VNA, and `trace` for an analyzer."
            )
        points = np.flatnonzero(band.holds(axis_hz))
        swept = Band(axis_hz.min(), axis_hz.max(), tuple(axis_hz))
        if np.unique(axis_hz[points]).size < 2:
            raise InputError(
                f"the meter {self._name} sweeps {swept}, and fewer than two of them lie from "
                f"{band}. Change its sweep, or `band_hz=`."
            )
        if not swept.holds(band.frequencies_hz(2)).all():
            _log.warning("%s sweeps %s, which is only a part of the band.", self._name, swept)
        self._band = replace(band, points_hz=tuple(axis_hz[points].tolist()))
        return points

    def _carrier_points(self) -> NDArray[np.intp]:
        """The points that a reading averages: the nearest one, or in CW mode all."""
        points, axis_hz = np.arange(self._traces.points), self._traces.frequencies_hz
        if axis_hz is not None:
            return points[axis_hz == self._nearest_hz(axis_hz)]
        if self._traces.is_cw:
            _log.warning(
                "%s stays at one frequency, and does not tell which. Check that it is the carrier.",
                self._name,
            )
            return points
        if query := self._description.frequencies:
            _log.warning(
                "%s does not know %s, so its middle point is read. Centre it on the carrier.",
                *(self._name, query),
            )
        return points[[points.size // 2]]

    def _nearest_hz(self, axis_hz: FloatArray) -> float:
        low, high = axis_hz.min(), axis_hz.max()
        wanted = self._frequency_hz or (low + high) / 2
        if not low * (1 - _NEAR) <= wanted <= high * (1 + _NEAR):
            covers = "stays at" if low == high else f"sweeps from {low / 1e9:g} to"
            raise InputError(
                f"the meter {self._name} {covers} {high / 1e9:g} GHz, which leaves out "
                f"{wanted / 1e9:g} GHz. Change its sweep, or `frequency_hz=`."
            )
        nearest = axis_hz[abs(axis_hz - wanted).argmin()]
        if self._frequency_hz is None or abs(nearest - wanted) > _NEAR * wanted:
            which = "nearest to `frequency_hz=`" if self._frequency_hz else "in the middle"
            _log.warning("reading %s at %g GHz, its point %s.", self._name, nearest / 1e9, which)
        return nearest

    def _close(self, *, patient: bool) -> None:
        if self._closed:
            return
        self._closed = True
        with closing(self._session) as session:
            try:
                session.run(self._undo[::-1])
                # Closing a socket with unread answers may discard commands that are still queued.
                session.catch_up(session.timeout_s if patient else USUAL_WAIT_S)
                problem = next(iter(session.errors()), None)
            except RunError:
                problem = "it does not answer"
        if problem and self._undo:
            _log.warning(
                "%s may not be as it was found (%s). These commands put it back: %s",
                *(self._name, problem, "; ".join(self._undo[::-1])),
            )


def _filled(undo: str, found: str) -> str:
    """A number in a header, as in CALC1:PAR2:SEL, must lose the + that an answer may have."""
    header, space, arguments = undo.partition(" ")
    return header.replace(FOUND, found.lstrip("+")) + space + arguments.replace(FOUND, found)
