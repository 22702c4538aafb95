"""As much of UHD's module as a receiver needs, with its signatures, for the emulated USRP."""

from __future__ import annotations

import json
import socket
from base64 import b64decode
from enum import Enum
from types import SimpleNamespace
from typing import Any

import numpy as np

StreamMode = Enum("StreamMode", "start_cont stop_cont num_done num_more")
RXMetadataErrorCode = Enum(
    "RXMetadataErrorCode", "none timeout late broken_chain overflow alignment bad_packet"
)


class TuneRequest:
    def __init__(self, target_freq: float = 0.0) -> None:
        self.target_freq = target_freq


class StreamArgs:
    __slots__ = ("channels", "cpu_format", "otw_format")

    def __init__(self, arg0: str, arg1: str) -> None:
        self.cpu_format, self.otw_format = arg0, arg1
        self.channels: list[int] = []


class StreamCMD:
    __slots__ = ("_mode", "num_samps", "stream_now")

    def __init__(self, arg0: StreamMode) -> None:
        self._mode, self.num_samps, self.stream_now = arg0, 0, True


class RXMetadata:
    def __init__(self) -> None:
        self.error_code = RXMetadataErrorCode.none

    def strerror(self) -> str:
        return f"ERROR_CODE_{self.error_code.name.upper()}"


class SensorValue:
    _is_true: bool

    def to_bool(self) -> bool:
        return self._is_true


class RXStreamer:
    _device: MultiUSRP

    def issue_stream_cmd(self, arg0: StreamCMD) -> None:
        if arg0.stream_now:  # Or it waits for a time that nobody has set.
            self._device._ask("stream", arg0._mode.name, arg0.num_samps)

    def recv(self, np_array: object, metadata: RXMetadata, timeout: float = 0.1) -> int:
        if not (isinstance(np_array, np.ndarray) and np_array.dtype == np.complex64):
            raise TypeError("the streamer fills an array of complex64")
        code, data = self._device._ask("receive", np_array.shape[-1])
        samples = np.frombuffer(b64decode(data), "<c8")
        np_array[..., : len(samples)] = samples
        metadata.error_code = RXMetadataErrorCode[code]
        return len(samples)


class MultiUSRP:
    def __init__(self, args: str = "") -> None:
        print("[INFO] [UHD] An emulated USRP")  # UHD talks too.
        link = socket.create_connection(("127.0.0.1", int(args.rpartition(":")[2])))
        self._link = link.makefile("rwb")

    def get_rx_num_channels(self) -> int:
        return 1

    def get_rx_antennas(self, chan: int = 0) -> list[str]:
        return ["TX/RX", "RX2"]

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        self._ask("antenna", ant)

    def set_rx_rate(self, rate: float, chan: int = 2**64 - 1) -> None:
        self._ask("rate", rate)

    def get_rx_rate(self, chan: int = 0) -> float:
        return self._ask("state")["rate_hz"]

    def set_rx_freq(self, tune_request: TuneRequest, chan: int = 0) -> None:
        self._ask("tune", tune_request.target_freq)

    def get_rx_freq(self, chan: int = 0) -> float:
        return self._ask("state")["centre_hz"]

    def set_rx_agc(self, enable: bool, chan: int = 0) -> None:
        if not self._ask("agc", enable):
            raise RuntimeError("NotImplementedError: this radio has no automatic gain")

    def set_rx_gain(self, gain: float, chan: int = 0) -> None:
        self._ask("gain", gain)

    def get_rx_gain(self, chan: int = 0) -> float:
        return self._ask("state")["gain_db"]

    def get_rx_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_rx_sensor(self, name: str, chan: int = 0) -> SensorValue:
        value = SensorValue()
        value._is_true = self._ask("state")[name]
        return value

    def get_rx_stream(self, arg0: StreamArgs) -> RXStreamer:
        streamer = RXStreamer()
        streamer._device = self
        return streamer

    def _ask(self, *request: object) -> Any:
        self._link.write(json.dumps(request).encode() + b"\n")
        self._link.flush()
        if not (answer := self._link.readline()):
            raise RuntimeError("the device does not answer")
        return json.loads(answer)


usrp = SimpleNamespace(MultiUSRP=MultiUSRP, RXStreamer=RXStreamer, StreamArgs=StreamArgs)
types = SimpleNamespace(
    RXMetadata=RXMetadata,
    RXMetadataErrorCode=RXMetadataErrorCode,
    SensorValue=SensorValue,
    StreamCMD=StreamCMD,
    StreamMode=StreamMode,
    TuneRequest=TuneRequest,
)
