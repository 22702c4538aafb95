"""Several meters, read at the same time."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, MissingValueError, RunError
from irs_measure.meters.bands import Band, band_of, traces_as_arrays, user_traces
from irs_measure.meters.meter import (
    Meter,
    MeterFunction,
    is_emulated,
    mean_db,
    powers_dbm,
    user_values,
    verify,
)

MAX_DISCARD = 1000


class Meters(Meter):
    """Several meters as one, read at the same time. Closing this closes them.

    Users are numbered from 0, in the order of the meters.

    Args:
        meters: From `open_meter`, or functions that return a value or one for each user.
            All but the first are called from a thread of their own.
        settle_s: Seconds to wait before each reading, for cells that are slow to switch.
        discard: How many readings to take and drop before each, for a meter that lags.
        band_hz: The lowest and the highest frequency, for functions that return a trace for each
            user, evenly spaced. Meters that were opened for a band bring their own.

    Raises:
        InputError: There is no meter, a number is out of range, or the meters' bands differ.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Meters([lambda: -47.3, lambda: 0.01j]) as meters:
        ...     meters.powers_dbm().tolist()
        [-47.3, -40.0]
    """

    def __init__(
        self,
        meters: Sequence[MeterFunction],
        *,
        settle_s: float = 0.0,
        discard: int = 0,
        band_hz: tuple[float, float] | None = None,
    ) -> None:
        if not meters:
            raise InputError("name at least one meter.")
        if not 0 <= settle_s < math.inf:
            raise InputError(f"`settle_s=` must be 0 or more, not {settle_s}.")
        if discard not in range(MAX_DISCARD + 1):
            raise InputError(f"`discard=` must be 0 to {MAX_DISCARD}, not {discard!r}.")
        self._meters, self._settle_s, self._discard = list(meters), settle_s, int(discard)
        self._band = _common_band(meters, band_hz)
        self.emulated = any(map(is_emulated, meters))
        self._user_counts: list[int] = []
        self._open = ExitStack()
        # A thread for each: a reading that Ctrl-C left behind then ends before the next begins.
        self._threads = [ThreadPoolExecutor(1, "meter") for _ in self._meters[1:]]
        for thread in self._threads:
            self._open.callback(thread.shutdown, wait=False, cancel_futures=True)
        for meter in self._meters:
            if isinstance(meter, Meter):
                self._open.push(meter)
        self._closed = False

    def __call__(self) -> list[Any]:
        """Wait `settle_s`, and then read every meter.

        Returns:
            A value for each user: a float in dBm (-inf for a deep null), or a complex amplitude.
            For a band, an array of them.

        Raises:
            RunError: A meter fails, gives no such value, or changes its number of users.
        """
        if self._closed:
            raise RunError("the meters are closed. Open them again.")
        if self._settle_s:
            time.sleep(self._settle_s)
        for _ in range(self._discard):
            with suppress(MissingValueError):
                self._read()
        return self._read()

    def _read(self) -> list[Any]:
        first, *others = self._meters
        jobs = [thread.submit(one) for thread, one in zip(self._threads, others, strict=True)]
        try:
            own = first()
        except MissingValueError:
            for job in jobs:  # Their own errors come first, and the next try must not overtake.
                job.result()
            raise
        split = user_traces if self._band else user_values
        readings: list[Any] = [split(one) for one in (own, *(job.result() for job in jobs))]
        self._user_counts = self._user_counts or [len(reading) for reading in readings]
        for number, (reading, count) in enumerate(zip(readings, self._user_counts, strict=True)):
            if len(reading) != count:
                raise RunError(
                    f"meter {number} gave {len(reading)} values, and {count} before. "
                    "It must give one for each user every time."
                )
        return [value for reading in readings for value in reading]

    def powers_dbm(self) -> FloatArray:
        """Take a reading, with amplitudes turned into powers.

        Returns:
            Each user's power in dBm, (users,). For a band, its mean power.
        """
        return mean_db(traces_as_arrays(self())[0], axis=1) if self._band else powers_dbm(self())

    def verify(self) -> None:
        for meter in self._meters:
            verify(meter)

    def close(self) -> None:
        """Close every meter that is a `Meter`, even if one of them fails to close."""
        self.__exit__(None, None, None)

    def __exit__(self, *error: Any) -> None:
        self._closed = True
        self._open.__exit__(*error)


def for_band(meter: MeterFunction, band_hz: tuple[float, float] | None) -> MeterFunction:
    """The meter, known to give traces if there is a band."""
    return meter if band_hz is None else Meters([meter], band_hz=band_hz)


def _common_band(
    meters: Sequence[MeterFunction], band_hz: tuple[float, float] | None
) -> Band | None:
    """An instrument's own points go before the even spacing that is assumed for others."""
    given, own = None if band_hz is None else Band.of(band_hz), list(map(band_of, meters))
    bands = [band for one in own if (band := one or given)]
    if not bands:
        return None
    band = max(bands, key=lambda one: len(one.points_hz))
    for other in filter(None, [*own, given]):
        is_same = (other.low_hz, other.high_hz) == (band.low_hz, band.high_hz)
        if not is_same or (other in bands and not other.agrees_with(band)):
            raise InputError(
                f"the meters must read the same frequencies, but one has {band}, and another "
                f"{other}. Give them the same sweep."
            )
    return band
