"""A meter command for a USRP or a Pluto: `python reader.py SETTINGS`, with SETTINGS in JSON.

A maker's library often lives in another Python than ours. So this file imports nothing of IRS Lab,
and keeps to Python 3.8 and NumPy 1.17.

An empty line gets a level in dBFS, and any other line the settings as read back, in JSON. In place
of either it may answer `missing REASON` and go on, or `refused REASON` (the input must change) or
`error REASON` and end.
"""

from __future__ import annotations

import errno
import importlib
import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from typing import Any

# The oscillator is tuned this far under the carrier at least, clear of the spike at 0 Hz.
_LEAST_OFFSET_HZ = 500e3
_FLAT_SHARE = 0.4  # Of the sample rate, to each side. Beyond it the radio's filters roll off.
_TRANSIENT_SAMPLES = 2048  # A millisecond at the lowest rate.
_LEAST_BINS = 8  # The window spreads a tone over four.
_TUNING_TOLERANCE_HZ = 1e3  # Synthesizers step in a few Hz, so more means the end of their range.
_CLIPPED_LEVEL = 0.98
_MOST_CLIPPED_SHARE = 1e-3
_WAIT_S = 1.0  # For a lock or for samples, which take milliseconds.


class RefusedSettingError(Exception):
    """The input must change."""


class LostSamplesError(Exception):
    """The next reading may succeed."""


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except Exception as error:  # A binding without its C library raises all kinds.
        raise RefusedSettingError(f"{sys.executable} cannot import {name} ({error})") from None


class UsrpReader:
    """One streamer, and a stream command for each reading, so that no sample is older than that."""

    def __init__(self, asked: SimpleNamespace, _undo: ExitStack) -> None:
        self._uhd = uhd = _library("uhd")
        self._device = device = uhd.usrp.MultiUSRP(asked.address)
        channel, channels = asked.channel, device.get_rx_num_channels()
        if channel >= channels:
            raise RefusedSettingError(f"it has the channels 0 to {channels - 1}, not {channel}")
        if asked.antenna:
            if asked.antenna not in (antennas := device.get_rx_antennas(channel)):
                raise RefusedSettingError(f"its antennas are {', '.join(antennas)}")
            device.set_rx_antenna(asked.antenna, channel)
        device.set_rx_rate(asked.rate_hz, channel)
        device.set_rx_freq(uhd.types.TuneRequest(asked.centre_hz), channel)
        with suppress(RuntimeError):  # Models without automatic gain refuse even to switch it off.
            device.set_rx_agc(False, channel)
        device.set_rx_gain(asked.gain_db, channel)
        self.rate_hz: float = device.get_rx_rate(channel)
        self.centre_hz: float = device.get_rx_freq(channel)
        self.gain_db: float = device.get_rx_gain(channel)
        self._await_lock(channel)
        stream = uhd.usrp.StreamArgs("fc32", "sc16")
        stream.channels = [channel]
        self._streamer = device.get_rx_stream(stream)

    def capture(self, count: int) -> Any:
        import numpy as np

        types, codes = self._uhd.types, self._uhd.types.RXMetadataErrorCode
        command = types.StreamCMD(types.StreamMode.num_done)
        command.num_samps, command.stream_now = count, True
        samples, metadata, filled = np.empty(count, np.complex64), types.RXMetadata(), 0
        self._streamer.issue_stream_cmd(command)
        while filled < count:
            filled += self._streamer.recv(samples[filled:], metadata, _WAIT_S)
            if metadata.error_code == codes.overflow:
                # The rest of this burst must not begin the next reading.
                self._streamer.issue_stream_cmd(types.StreamCMD(types.StreamMode.stop_cont))
                while metadata.error_code != codes.timeout:
                    self._streamer.recv(samples, metadata)
                raise LostSamplesError("the computer did not keep up with its samples")
            if metadata.error_code != codes.none:
                raise RuntimeError(f"its stream broke off with {metadata.strerror()}")
        return samples

    def _await_lock(self, channel: int) -> None:
        if "lo_locked" not in self._device.get_rx_sensor_names(channel):
            return
        deadline = time.monotonic() + _WAIT_S
        while not self._device.get_rx_sensor("lo_locked", channel).to_bool():
            if time.monotonic() > deadline:
                raise RuntimeError("its oscillator does not lock")
            time.sleep(0.01)


class PlutoReader:
    """A new buffer for each reading, since the kernel fills four ahead for a standing one."""

    _FULL_SCALE = 2048

    def __init__(self, asked: SimpleNamespace, undo: ExitStack) -> None:
        self._device = device = _library("adi").Pluto(asked.address)
        if hasattr(device, "_rx_stream"):  # `rx_destroy_buffer` leaves that stream standing.
            raise RefusedSettingError("with libiio 1, pyadi-iio keeps old samples. Use libiio 0.25")

        def keep(name: str) -> str:
            undo.callback(setattr, device, name, getattr(device, name))
            return name

        if device.sample_rate < asked.rate_hz:  # Its transmitter shares the rate, and may be on.
            self._set(keep("sample_rate"), round(asked.rate_hz))
        self._set(keep("rx_rf_bandwidth"), round(asked.rate_hz))
        self._set(keep("gain_control_mode_chan0"), "manual")
        # Each band has its own gains, so the gain follows the frequency, also on the way back.
        gain = keep("rx_hardwaregain_chan0")
        self._set(keep("rx_lo"), round(asked.centre_hz), "A stock Pluto covers 325 MHz to 3.8 GHz")
        self._set(gain, asked.gain_db, "Every band has 0 to 62 dB")
        if device.gain_control_mode_chan0 != "manual":
            raise RuntimeError("its gain stays automatic, which would hide what the surface does")
        self.rate_hz: float = device.sample_rate
        self.centre_hz: float = device.rx_lo
        self.gain_db: float = device.rx_hardwaregain_chan0

    def capture(self, count: int) -> Any:
        self._device.rx_buffer_size = count
        try:
            return self._device.rx() / self._FULL_SCALE
        finally:
            self._device.rx_destroy_buffer()

    def _set(self, name: str, value: object, advice: str = "") -> None:
        try:
            setattr(self._device, name, value)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise RefusedSettingError(f"it does not take {value} as {name}. {advice}") from None


def band_power_dbfs(samples: Any, rate_hz: float, offset_hz: float, bandwidth_hz: float) -> float:
    """The power in a band about `offset_hz`. A tone of amplitude 1 has 0 dBFS."""
    import numpy as np

    window = np.hanning(len(samples))
    spectrum = np.abs(np.fft.fft(samples * window)) ** 2 / (len(samples) * np.sum(window**2))
    inside = np.abs(np.fft.fftfreq(len(samples), 1 / rate_hz) - offset_hz) <= bandwidth_hz / 2
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(spectrum[inside].sum()))


def _check(radio: UsrpReader | PlutoReader, asked: SimpleNamespace) -> None:
    """Radios coerce what they cannot do, so hold what was read back to what a reading needs."""
    if abs(radio.centre_hz - asked.centre_hz) > _TUNING_TOLERANCE_HZ:
        raise RefusedSettingError(
            f"it cannot tune to {asked.frequency_hz / 1e9:g} GHz, and went to "
            f"{radio.centre_hz / 1e9:g} GHz. Behind a mixer, give tune_hz"
        )
    if asked.frequency_hz + asked.bandwidth_hz / 2 - radio.centre_hz > _FLAT_SHARE * radio.rate_hz:
        raise RefusedSettingError(
            f"it samples at {radio.rate_hz / 1e6:g} MS/s, which is too slow. Lower bandwidth_hz"
        )
    if asked.samples < (least := int(_LEAST_BINS * radio.rate_hz / asked.bandwidth_hz)):
        raise RefusedSettingError(f"so narrow a band takes {least} samples. Raise samples")


def _level_dbfs(radio: UsrpReader | PlutoReader, asked: SimpleNamespace) -> float:
    samples = radio.capture(_TRANSIENT_SAMPLES + asked.samples)[_TRANSIENT_SAMPLES:]
    clipped = (abs(samples.real) > _CLIPPED_LEVEL) | (abs(samples.imag) > _CLIPPED_LEVEL)
    if clipped.mean() > _MOST_CLIPPED_SHARE:
        raise RuntimeError(f"it is overloaded at a gain of {radio.gain_db:g} dB. Lower gain_db")
    offset_hz = asked.frequency_hz - radio.centre_hz
    return band_power_dbfs(samples, radio.rate_hz, offset_hz, asked.bandwidth_hz)


def _serve(asked: SimpleNamespace, undo: ExitStack, answer: Callable[[str], None]) -> None:
    offset_hz = max(asked.bandwidth_hz, _LEAST_OFFSET_HZ)
    asked.centre_hz, asked.rate_hz = asked.frequency_hz - offset_hz, 4 * offset_hz
    _library("numpy")
    radio = UsrpReader(asked, undo) if asked.kind == "usrp" else PlutoReader(asked, undo)
    _check(radio, asked)
    for request in sys.stdin:
        if request.strip():
            answer(json.dumps({"gain_db": radio.gain_db, "rate_hz": radio.rate_hz}))
            continue
        try:
            answer(f"{_level_dbfs(radio, asked):.4f}")
        except LostSamplesError as error:
            answer(f"missing {error}")


def main() -> None:
    asked = SimpleNamespace(**json.loads(sys.argv[1]))
    sys.path[:1] = asked.libraries  # In place of this file's folder.
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)  # What a library prints must not pass for a reading.

    def answer(line: str) -> None:
        with suppress(OSError):  # Whoever asked is gone, and the radio must still be put back.
            print(" ".join(line.split()), file=answers, flush=True)

    try:
        with ExitStack() as undo:
            try:
                _serve(asked, undo, answer)
            except RefusedSettingError as error:
                answer(f"refused {error}")
            except Exception as error:
                answer(f"error {error}")
    except Exception as error:
        answer(f"unrestored {error}")


if __name__ == "__main__":
    main()
