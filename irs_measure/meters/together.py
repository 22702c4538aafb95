"""Several meters, read at the same time."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, RunError
from irs_measure.meters.meter import (
    Meter,
    MeterFunction,
    Value,
    is_emulated,
    powers_dbm,
    user_values,
    verify,
)


class Meters(Meter):
    """Several meters as one, read at the same time. Closing this closes them.

    Users are numbered from 0, in the order of the meters.

    Args:
        meters: From `open_meter`, or functions that return a value or one for each user.
            All but the first are called from a thread of their own.
        settle_s: Seconds to wait before each reading, for cells that are slow to switch.

    Raises:
        InputError: There is no meter, or `settle_s` is negative.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Meters([lambda: -47.3, lambda: 0.01j]) as meters:
        ...     meters.powers_dbm().tolist()
        [-47.3, -40.0]
    """

    def __init__(self, meters: Sequence[MeterFunction], *, settle_s: float = 0.0) -> None:
        if not meters:
            raise InputError("name at least one meter.")
        if not 0 <= settle_s < math.inf:
            raise InputError(f"`settle_s=` must be 0 or more, not {settle_s}.")
        self._meters, self._settle_s = list(meters), settle_s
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

    def __call__(self) -> list[Value]:
        """Wait `settle_s`, and then read every meter.

        Returns:
            A value for each user: a float in dBm (-inf for a deep null), or a complex amplitude.

        Raises:
            RunError: A meter fails, gives no such value, or changes its number of users.
        """
        if self._closed:
            raise RunError("the meters are closed. Open them again.")
        if self._settle_s:
            time.sleep(self._settle_s)
        first, *others = self._meters
        jobs = [thread.submit(one) for thread, one in zip(self._threads, others, strict=True)]
        readings = [user_values(one) for one in (first(), *(job.result() for job in jobs))]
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
            Each user's power in dBm, (users,).
        """
        return powers_dbm(self())

    def verify(self) -> None:
        for meter in self._meters:
            verify(meter)

    def close(self) -> None:
        """Close every meter that is a `Meter`, even if one of them fails to close."""
        self.__exit__(None, None, None)

    def __exit__(self, *error: Any) -> None:
        self._closed = True
        self._open.__exit__(*error)
