"""As much of pyadi-iio as a receiver needs, so that the emulated Pluto can do without libiio."""

from __future__ import annotations

import os
import socket
from collections.abc import Callable
from typing import Any

import numpy as np

_CONTROL, _RECEIVER = "iio:device0", "iio:device3"


def _attribute(name: str, kind: Callable[[str], object]) -> property:
    def read(self: Pluto) -> object:
        size = self._ask(f"READ {_CONTROL} {name}")
        return kind(self._link.read(size + 1).decode().split()[0])

    def write(self: Pluto, value: object) -> None:
        data = f"{value}\0".encode()
        self._ask(f"WRITE {_CONTROL} {name} {len(data)}", data)

    return property(read, write)


class Pluto:
    gain_control_mode_chan0 = _attribute("INPUT voltage0 gain_control_mode", str)
    rx_hardwaregain_chan0 = _attribute("INPUT voltage0 hardwaregain", float)
    rx_rf_bandwidth = _attribute("INPUT voltage0 rf_bandwidth", int)
    sample_rate = _attribute("INPUT voltage0 sampling_frequency", int)
    rx_lo = _attribute("OUTPUT altvoltage0 frequency", int)
    rx_buffer_size = 1024

    def __init__(self, uri: str) -> None:
        link = socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2])))
        self._link, self._is_open = link.makefile("rwb"), False

    def rx(self) -> Any:
        if not self._is_open:
            self._ask(f"OPEN {_RECEIVER} {self.rx_buffer_size} 00000003")
            self._is_open = True
        size = self._ask(f"READBUF {_RECEIVER} {4 * self.rx_buffer_size}")
        self._link.readline()  # The mask of channels.
        return np.frombuffer(self._link.read(size), "<i2").astype(float).view(complex)

    def rx_destroy_buffer(self) -> None:
        if self._is_open:
            self._is_open = False
            self._ask(f"CLOSE {_RECEIVER}")

    def _ask(self, command: str, data: bytes = b"") -> int:
        self._link.write(f"{command}\r\n".encode() + data)
        self._link.flush()
        if not (answer := self._link.readline()):
            raise ConnectionError("it closed the connection")
        if (code := int(answer)) < 0:
            raise OSError(-code, os.strerror(-code))
        return code
