"""Emulated network analyzers. S21 is the room, and every other parameter is a constant."""

import re
from collections.abc import Iterable

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import Span
from irs_measure.emulation.scpi_machine import (
    ScpiError,
    ScpiMachine,
    count,
    hertz,
    illegal,
    one_of,
    switch,
)

_KEPT_BY_AVERAGING = 0.9
_MISMATCH = 0.1
_COMMAND_ERROR = 32


class _Vna(ScpiMachine):
    def define_span(self, start: str, stop: str, points: str) -> None:
        self.setting("start_hz", start, round(0.95 * self.antenna.frequency_hz), hertz)
        self.setting("stop_hz", stop, round(1.05 * self.antenna.frequency_hz), hertz)
        self.setting("points", points, 51, count)

    def span(self) -> Span:
        return Span(*(int(self.settings[name]) for name in ("start_hz", "stop_hz", "points")))

    def values(self, parameter: str) -> ComplexArray:
        return self.trace if parameter.upper() == "S21" else np.full_like(self.trace, _MISMATCH)


class _BenchVna(_Vna):
    """Has named measurements, of which one is selected. It starts with S11, as after a preset."""

    def define(self) -> None:
        super().define()
        self.define_span(
            "[SENSe:]FREQuency:STARt", "[SENSe:]FREQuency:STOP", "[SENSe:]SWEep:POINts"
        )
        self.setting("averaging", "[SENSe:]AVERage[:STATe]", "OFF", switch)
        self.setting("format", "FORMat[:DATA]", "ASC", _number_format)
        self.measurements, self.selected = {"Trc1": "S11"}, "Trc1"
        self.on("CALCulate:PARameter:CATalog[:EXTended]?", self._catalog)
        self.on("CALCulate:PARameter:SELect?", lambda _: f'"{self.selected}"')
        self.on("CALCulate:PARameter:SELect", self._select)
        self.on("CALCulate:PARameter:DELete", self._delete)
        self.on("CALCulate:DATA?", self._data)

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        kept = _KEPT_BY_AVERAGING if self.settings["averaging"] == "1" else 0
        return kept * self.trace + (1 - kept) * sweep

    def add_measurement(self, argument: str) -> None:
        name, _, parameter = (part.strip("'\" ") for part in argument.partition(","))
        if name in self.measurements or not re.fullmatch("[Ss][1-4]{2}", parameter):
            raise illegal()
        self.measurements[name] = parameter

    def frequencies(self, _: str) -> str:
        return self._formatted(self.span().frequencies_hz)

    def _catalog(self, _: str) -> str:
        return '"' + ",".join(map(",".join, self.measurements.items())) + '"'

    def _select(self, argument: str) -> None:
        self.selected = self._known(argument)

    def _delete(self, argument: str) -> None:
        del self.measurements[self._known(argument)]
        if self.selected not in self.measurements:
            self.selected = ""

    def _data(self, argument: str) -> str:
        one_of("SDATa")(argument)
        return self._formatted(
            self.values(self.measurements[self._known(self.selected)]).view(float)
        )

    def _known(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self.measurements:
            raise illegal()
        return name

    def _formatted(self, numbers: Iterable[float]) -> str:
        if self.settings["format"] != "ASC,0":
            raise ScpiError('-221,"Settings conflict; binary data are not emulated"')
        return ",".join(f"{number:+.11E}" for number in numbers)


class Pna(_BenchVna):
    MODEL = "PNA"

    def define(self) -> None:
        super().define()
        self.on("[SENSe:]SWEep:MODE", self._set_mode)
        self.setting("mode", "[SENSe:]SWEep:MODE", "CONT", str)
        self.on("CALCulate:PARameter:DEFine[:EXTended]", self.add_measurement)
        self.on("CALCulate:X?", self.frequencies)

    def is_free_running(self) -> bool:
        return self.settings["mode"] == "CONT"

    def _set_mode(self, argument: str) -> None:
        mode = one_of("HOLD", "CONTinuous", "SINGle")(argument)
        self.settings["mode"] = "CONT" if mode == "CONT" else "HOLD"
        if mode == "SING":
            self.start_sweep()


class RsVna(_BenchVna):
    MODEL = "ZNB"

    def define(self) -> None:
        super().define()
        self.setting("continuous", "INITiate:CONTinuous[:ALL]", "ON", switch)
        self.on("INITiate[:IMMediate]", lambda _: self.start_sweep())
        self.on("CALCulate:PARameter:SDEFine", self.add_measurement)
        self.on("CALCulate:DATA:STIMulus?", self.frequencies)

    def is_free_running(self) -> bool:
        return self.settings["continuous"] == "1"


class LibreVna(_Vna):
    """As its program is from version 1.6: no error queue, but a status register."""

    MODEL = "LibreVNA"

    def define(self) -> None:
        self.define_span("VNA:FREQuency:START", "VNA:FREQuency:STOP", "VNA:ACQuisition:POINTS")
        self.settings |= {"device": "0001", "running": "TRUE"}
        self.on("*ESR?", self._status)
        self.on("DEVice:CONNect?", lambda _: self.settings["device"])
        self.on("DEVice:CONNect", lambda _: self.settings.update(device="0001"))
        self.on("DEVice:DISConnect", lambda _: self.settings.update(device="Not connected"))
        self.setting("mode", "DEVice:MODE", "VNA", one_of("VNA", "SA", "GEN"))
        self.setting("averages", "VNA:ACQuisition:AVG", 1, count)
        self.on("VNA:ACQuisition:SINGLE", self._set_single)
        self.setting("single", "VNA:ACQuisition:SINGLE", "FALSE", str)
        self.on("VNA:ACQuisition:RUN?", lambda _: self.settings["running"])
        self.on("VNA:ACQuisition:RUN", lambda _: self._run())
        self.on("VNA:ACQuisition:STOP", lambda _: self.settings.update(running="FALSE"))
        self.on("VNA:ACQuisition:FINished?", lambda _: "TRUE" if self._is_settled else "FALSE")
        self.on("VNA:TRACe:DATA?", self._data)
        self._is_settled = True

    def is_free_running(self) -> bool:
        return self._can_sweep and (self.settings["running"], self.settings["single"]) == (
            "TRUE",
            "FALSE",
        )

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        self._is_settled = True
        if self.settings["single"] == "TRUE":
            self.settings["running"] = "FALSE"
        return self.trace + (sweep - self.trace) / int(self.settings["averages"])

    @property
    def _can_sweep(self) -> bool:
        return self.settings["mode"] == "VNA" and self.settings["device"] != "Not connected"

    def _set_single(self, argument: str) -> None:
        before = self.settings["single"], self.settings["running"]
        self.settings["single"] = one_of("TRUE", "FALSE")(argument)
        if self.settings["single"] == "TRUE" and before != ("TRUE", "TRUE"):
            self._run()

    def _run(self) -> None:
        self.settings["running"], self._is_settled = "TRUE", False
        if self._can_sweep:
            self.start_sweep()

    def _data(self, argument: str) -> str:
        values = self.values(one_of("S11", "S12", "S21", "S22")(argument))
        points = zip(self.span().frequencies_hz, values, strict=False)
        return ",".join(f"[{hz:.0f},{value.real:.9g},{value.imag:.9g}]" for hz, value in points)

    def _status(self, _: str) -> str:
        status = _COMMAND_ERROR if self.errors else 0
        self.errors.clear()
        return str(status)


def _number_format(argument: str) -> str:
    kind, _, bits = argument.partition(",")
    return "ASC,0" if one_of("ASCii", "REAL")(kind) == "ASC" else f"REAL,{one_of('32', '64')(bits)}"
