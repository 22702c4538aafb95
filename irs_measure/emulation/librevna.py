"""The SCPI server of LibreVNA's program, emulated as it is today and as it was in version 1.4."""

import time

from irs_core.array_types import ComplexArray
from irs_measure.emulation.scpi_machine import count, hertz, one_of
from irs_measure.emulation.vnas import Vna

_COMMAND_ERROR = 32
_NO_DEVICE = "Not connected"


class LibreVna(Vna):
    """As from version 1.6.3: no error queue but a status register, and the device in *IDN?."""

    MODEL = "LibreVNA"

    def define(self) -> None:
        self.define_span("VNA:FREQuency:START", "VNA:FREQuency:STOP", "VNA:ACQuisition:POINTS")
        self.settings |= {"device": "0001", "running": "TRUE", "paused": "FALSE"}
        self.on("*ESR?", self._status)
        self.on("DEVice:CONNect?", lambda _: self.settings["device"])
        self.on("DEVice:CONNect", lambda _: self.settings.update(device="0001"))
        self.on("DEVice:DISConnect", lambda _: self.settings.update(device=_NO_DEVICE))
        self.setting("mode", "DEVice:MODE", "VNA", one_of("VNA", "SA", "GEN"))
        self.setting("type", "VNA:SWEEP", "FREQUENCY", one_of("FREQUENCY", "POWER"))
        self.setting("cw_hz", "VNA:STIMulus:FREQuency", "1 GHz", hertz)
        self.setting("averages", "VNA:ACQuisition:AVG", 1, count)
        self.on("VNA:ACQuisition:SINGLE", self._set_single)
        self.setting("single", "VNA:ACQuisition:SINGLE", "FALSE", str)
        self.on("VNA:ACQuisition:RUN?", lambda _: self.settings["running"])
        self.on("VNA:ACQuisition:RUN", lambda _: self.run())
        self.on("VNA:ACQuisition:STOP", lambda _: self.settings.update(running="FALSE"))
        self.on("VNA:ACQuisition:FINished?", lambda _: "TRUE" if self.is_finished() else "FALSE")
        self.on("VNA:TRACe:DATA?", self._data)
        self.on("VNA:TRACe:PAUSED?", lambda _: self.settings["paused"])
        self.on("VNA:TRACe:PAUSE", lambda _: self.settings.update(paused="TRUE"))
        self.on("VNA:TRACe:RESUME", lambda _: self.settings.update(paused="FALSE"))
        self._is_settled, self._was_seen_busy = True, True

    def identity(self) -> str:
        return f"IRS Lab,emulated {self.MODEL},{self.settings['device']},1"

    def cw_hz(self) -> int | None:
        return int(self.settings["cw_hz"]) if self.settings["type"] == "POWER" else None

    def is_free_running(self) -> bool:
        is_continuous = (self.settings["running"], self.settings["single"]) == ("TRUE", "FALSE")
        return self._can_sweep and is_continuous

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        self._is_settled = True
        if self.settings["single"] == "TRUE":
            self.settings["running"] = "FALSE"
        if self.settings["paused"] == "TRUE":
            return self.trace
        return self.trace + (sweep - self.trace) / int(self.settings["averages"])

    def run(self) -> None:
        self.settings["running"], self._is_settled, self._was_seen_busy = "TRUE", False, False
        if self._can_sweep:
            self.start_sweep()

    def is_finished(self) -> bool:
        """A real sweep outlasts a client's next line, so even one of no time is seen to run."""
        was_seen_busy, self._was_seen_busy = self._was_seen_busy, True
        return self._is_settled and was_seen_busy

    @property
    def _can_sweep(self) -> bool:
        return self.settings["mode"] == "VNA" and self.settings["device"] != _NO_DEVICE

    def _set_single(self, argument: str) -> None:
        before = self.settings["single"], self.settings["running"]
        self.settings["single"] = one_of("TRUE", "FALSE")(argument)
        if self.settings["single"] == "TRUE" and before != ("TRUE", "TRUE"):
            self.run()

    def _data(self, argument: str) -> str:
        values = self.values(one_of("S11", "S12", "S21", "S22")(argument))
        points = zip(self.stimulus(), values, strict=False)
        return ",".join(f"[{x:.12g},{value.real:.9g},{value.imag:.9g}]" for x, value in points)

    def _status(self, _: str) -> str:
        status = _COMMAND_ERROR if self.errors else 0
        self.errors.clear()
        return str(status)


class OldLibreVna(LibreVna):
    """As in version 1.4: it answers every line, and is slow to forget that it had finished."""

    READS_ONE_LINE = True
    _UNKNOWN = ("*ESR?", "*OPC?", ":VNA:ACQ:RUN?")
    _stale_until = 0.0

    def identity(self) -> str:
        return "LibreVNA-GUI"

    def hear(self, line: str) -> str:
        if line.strip().upper() in self._UNKNOWN:
            return "ERROR"
        self.errors.clear()
        return super().hear(line) or ("ERROR" if self.errors else "")

    def run(self) -> None:
        self._stale_until = time.monotonic() + self.sweep_s / 2
        super().run()

    def is_finished(self) -> bool:
        return time.monotonic() < self._stale_until or super().is_finished()
