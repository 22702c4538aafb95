"""A USRP, as `libraries/uhd.py` reaches it: a request and its answer are a line of JSON each."""

import json
import time
from base64 import b64encode
from collections import deque
from collections.abc import Callable
from io import BufferedIOBase
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import Antenna
from irs_measure.emulation.front_end import FrontEnd, carrier_at

_CLOCK_HZ = 100e6
_RANGE_HZ = 10e6, 6e9
_MAX_GAIN_DB, _GAIN_STEP_DB = 37.5, 0.5
_PACKET_SAMPLES = 1996
_QUEUED_PACKETS = 64
_LOCK_S = 0.02
_WRONG_ANTENNA = 0.01


class UsrpMachine:
    """It coerces every setting without a word, and reports errors only in a packet's metadata.

    Attributes:
        errors: Codes, such as "overflow". Each spoils one of the next bursts after a packet.
        has_agc: If not, as in most models, even switching it off raises.
    """

    address = "emulated:{port}"

    def __init__(self, antenna: Antenna, _sweep_s: float) -> None:
        self.front_end = FrontEnd(antenna, rate_hz=1e6, gain_db=0, agc=False)
        self.errors: deque[str] = deque()
        self.has_agc = False
        self._antenna, self._socket, self._locked_at = antenna, "RX2", 0.0
        self._packets: deque[ComplexArray | str] = deque()
        self._is_continuous = False

    def talk(self, requests: BufferedIOBase, send: Callable[[bytes], None]) -> None:
        self._packets.clear()
        for line in requests:
            name, *arguments = json.loads(line)
            send(json.dumps(getattr(self, f"_do_{name}")(*arguments)).encode() + b"\n")

    def _do_state(self) -> dict[str, Any]:
        is_locked = time.monotonic() > self._locked_at
        settings = {
            name: vars(self.front_end)[name] for name in ("rate_hz", "centre_hz", "gain_db")
        }
        return settings | {"lo_locked": is_locked}

    def _do_rate(self, rate_hz: float) -> None:
        self.front_end.rate_hz = _CLOCK_HZ / min(max(round(_CLOCK_HZ / rate_hz), 4), 512)

    def _do_tune(self, centre_hz: float) -> None:
        self.front_end.centre_hz = float(np.clip(centre_hz, *_RANGE_HZ))
        self._locked_at = time.monotonic() + _LOCK_S

    def _do_gain(self, gain_db: float) -> None:
        steps = round(min(max(gain_db, 0), _MAX_GAIN_DB) / _GAIN_STEP_DB)
        self.front_end.gain_db = steps * _GAIN_STEP_DB

    def _do_agc(self, enable: bool) -> bool:
        self.front_end.agc = self.has_agc and enable
        return self.has_agc

    def _do_antenna(self, name: str) -> None:
        self._socket = name

    def _do_stream(self, mode: str, count: int) -> None:
        """No command empties the queue: what nobody fetched comes first."""
        self._is_continuous = mode == "start_cont"
        if mode == "stop_cont":
            return
        count = _QUEUED_PACKETS * _PACKET_SAMPLES if self._is_continuous else count
        samples = self._capture(count, is_first=True)
        first, *rest = np.split(samples, range(_PACKET_SAMPLES, count, _PACKET_SAMPLES))
        self._packets.append(first)
        if self.errors:
            self._packets.append(self.errors.popleft())
        self._packets.extend(rest)

    def _do_receive(self, most: int) -> tuple[str, str]:
        if self._is_continuous and len(self._packets) < _QUEUED_PACKETS:
            self._packets.append(self._capture(_PACKET_SAMPLES, is_first=False))
        packet = self._packets.popleft() if self._packets else "timeout"
        if isinstance(packet, str):
            return packet, ""
        if len(packet) > most:
            self._packets.appendleft(packet[most:])
        return "none", b64encode(packet[:most].astype("<c8").tobytes()).decode()

    def _capture(self, count: int, *, is_first: bool) -> ComplexArray:
        amplitude = carrier_at(self._antenna) * (1 if self._socket == "RX2" else _WRONG_ANTENNA)
        is_locked = time.monotonic() > self._locked_at
        return self.front_end.samples(amplitude * is_locked, count, is_first=is_first)
