"""A 5G stack that pushes a user's RSRP as lines of text, as an xApp on OpenAirInterface does."""

import math
import time
from collections.abc import Callable
from io import BufferedIOBase

from irs_measure.emulation.antenna import Antenna
from irs_measure.emulation.front_end import carrier_at

_LEAST_PERIOD_S = 0.002
_NOISE_DBM = -110.0
_SLICE_S = 0.05


class ReporterMachine:
    """Each report is the mean over its period, and leaves in two pieces.

    Attributes:
        sensitivity_dbm: Under this level, a report says -1000.
    """

    address = "tcp://127.0.0.1:{port}?field=2&missing=-1000&id=1"

    def __init__(self, antenna: Antenna, period_s: float) -> None:
        self.sensitivity_dbm = -140.0
        self._antenna, self._period_s = antenna, max(period_s, _LEAST_PERIOD_S)

    def talk(self, _requests: BufferedIOBase, send: Callable[[bytes], None]) -> None:
        send(b"# time_us user rsrp_dbm sinr_db\n")
        slices = math.ceil(self._period_s / _SLICE_S)
        while True:
            powers = [abs(carrier_at(self._antenna)) ** 2]
            for _ in range(slices):
                time.sleep(self._period_s / slices)
                powers.append(abs(carrier_at(self._antenna)) ** 2)
                send(b"")  # Fails once the server has hung up, however long the period.
            level_dbm = 10 * math.log10(sum(powers) / len(powers))
            levels = f"{level_dbm:.1f} {level_dbm - _NOISE_DBM:.1f}"
            if level_dbm < self.sensitivity_dbm:
                levels = "-1000 -1000"
            line = f"{time.time_ns() // 1000} 1 {levels}\n".encode()
            send(line[:21])
            send(line[21:])
