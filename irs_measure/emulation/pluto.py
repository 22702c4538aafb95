"""A Pluto's `iiod`, in the text protocol of libiio 0.x."""

from collections import deque
from collections.abc import Callable, Iterator
from io import BufferedIOBase

from irs_measure.emulation.antenna import Antenna
from irs_measure.emulation.front_end import FrontEnd, carrier_at

_ENOENT, _EBADF, _EINVAL = b"-2\n", b"-9\n", b"-22\n"  # As Linux numbers them.
_STOCK_HZ, _EXTENDED_HZ = (325e6, 3.8e9), (70e6, 6e9)
_MAX_SAMPLES = 1 << 23

_MODE = "INPUT voltage0 gain_control_mode"
_GAIN = "INPUT voltage0 hardwaregain"
_RATE = "INPUT voltage0 sampling_frequency"
_BANDWIDTH = "INPUT voltage0 rf_bandwidth"
_CENTRE = "OUTPUT altvoltage0 frequency"
_AT_POWER_ON = {
    _MODE: "slow_attack",
    _GAIN: "71.000000 dB",
    _RATE: "30720000",
    _BANDWIDTH: "18000000",
    _CENTRE: "2400000000",
    "INPUT out voltage_filter_fir_en": "0",
    "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
    "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 "
    "TXSAMP:30720000",
}
_CONTEXT = """<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE context [
<!ELEMENT context (device)*><!ELEMENT device (channel | attribute)*>
<!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY>
<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED>]>
<context name="network" description="An emulated PlutoSDR">
<device id="iio:device0" name="ad9361-phy">
<channel id="voltage0" type="input">
<attribute name="gain_control_mode"/><attribute name="hardwaregain"/>
<attribute name="sampling_frequency"/><attribute name="rf_bandwidth"/></channel>
<channel id="altvoltage0" type="output"><attribute name="frequency"/></channel>
<channel id="out" type="input"><attribute name="voltage_filter_fir_en"/></channel>
<attribute name="filter_fir_config"/><attribute name="tx_path_rates"/></device>
<device id="iio:device2" name="cf-ad9361-dds-core-lpc">
<channel id="voltage0" type="output"><scan-element index="0" format="le:S16/16&gt;&gt;0"/></channel>
<channel id="voltage1" type="output"><scan-element index="1" format="le:S16/16&gt;&gt;0"/></channel>
</device>
<device id="iio:device3" name="cf-ad9361-lpc">
<channel id="voltage0" type="input"><scan-element index="0" format="le:S12/16&gt;&gt;0"/></channel>
<channel id="voltage1" type="input"><scan-element index="1" format="le:S12/16&gt;&gt;0"/></channel>
</device></context>""".replace("\n", "")


class PlutoMachine:
    """It starts with automatic gain, and fills four buffers ahead of whoever reads them.

    It ends at 3.8 GHz like a stock unit, unless the room's carrier needs one that goes to 6 GHz.

    Attributes:
        settings: The receiver's attributes, which outlast a connection.
    """

    address = "emulated:{port}"

    def __init__(self, antenna: Antenna, _sweep_s: float) -> None:
        self.settings = dict(_AT_POWER_ON)
        self._antenna, self._kernel_buffers = antenna, 4
        self._front_end = FrontEnd(antenna, rate_hz=1, gain_db=0, agc=True)
        self._range_hz = _STOCK_HZ if antenna.frequency_hz <= _STOCK_HZ[1] else _EXTENDED_HZ

    def talk(self, requests: BufferedIOBase, send: Callable[[bytes], None]) -> None:
        buffers: Iterator[bytes] | None = None
        for line in requests:
            answer = b"0\n"
            match line.decode("latin-1").split():
                case []:
                    continue
                case ["EXIT"]:
                    return
                case ["VERSION"]:
                    answer = b"0.25.emulate\n"
                case ["PRINT"]:
                    answer = _text(_CONTEXT)
                case ["TIMEOUT", _]:
                    pass
                case ["SET", _, "BUFFERS_COUNT", count] if _count(count, 64):
                    self._kernel_buffers = int(count)
                case ["READ", _, *words]:
                    value = self.settings.get(" ".join(words))
                    answer = _ENOENT if value is None else _text(value)
                case ["WRITE", _, *words, size] if _count(size, 1 << 16):
                    value = requests.read(int(size)).decode("latin-1").strip("\0\n")
                    is_taken = self._write(" ".join(words), value)
                    answer = f"{size}\n".encode() if is_taken else _EINVAL
                case ["OPEN", _, count, "00000003"] if _count(count, _MAX_SAMPLES):
                    filled = deque(carrier_at(self._antenna) for _ in range(self._kernel_buffers))
                    buffers = self._buffers(filled, int(count))
                case ["READBUF", _, _]:
                    answer = next(buffers) if buffers else _EBADF
                case ["CLOSE", _]:
                    buffers = None
                case _:
                    answer = _EINVAL
            send(answer)

    def _write(self, name: str, value: str) -> bool:
        is_low_band = float(self.settings[_CENTRE]) <= 4e9
        limits = {
            _GAIN: (-3, 71) if is_low_band else (-10, 62),
            _RATE: (521e3, 61.44e6),
            _BANDWIDTH: (200e3, 56e6),
            _CENTRE: self._range_hz,
        }
        if name in limits:
            try:
                number = float(value)
            except ValueError:
                return False
            if not limits[name][0] <= number <= limits[name][1]:
                return False
            value = f"{int(number):f} dB" if name == _GAIN else str(int(number))
        if name not in self.settings or (name == _GAIN and self.settings[_MODE] != "manual"):
            return False
        self.settings[name] = value
        return True

    def _buffers(self, filled: deque[complex], count: int) -> Iterator[bytes]:
        """Each that is fetched makes room for a new one, at the far end of the queue."""
        front_end, settings, is_first = self._front_end, self.settings, True
        while True:
            front_end.rate_hz, front_end.centre_hz = int(settings[_RATE]), int(settings[_CENTRE])
            front_end.gain_db = float(settings[_GAIN].removesuffix(" dB"))
            front_end.agc = settings[_MODE] != "manual"
            offset_hz = self._antenna.frequency_hz - front_end.centre_hz
            passes = abs(offset_hz) < int(settings[_BANDWIDTH]) / 2
            samples = front_end.samples(filled.popleft() * passes, count, is_first=is_first)
            data = (2048 * samples.view(float)).astype("<i2").tobytes()
            filled.append(carrier_at(self._antenna))
            is_first = False
            yield f"{len(data)}\n00000003\n".encode() + data


def _text(text: str) -> bytes:
    return f"{len(text)}\n{text}\n".encode("latin-1")


def _count(word: str, most: int) -> bool:
    return word.isdecimal() and 0 < float(word) <= most
