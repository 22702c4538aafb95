"""Emulated network analyzers. S21 is the room, and every other parameter is a constant."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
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
_POINT_S = 0.001
_ENA_TRACES = range(1, 5)


class Vna(ScpiMachine):
    def define_span(self, start: str, stop: str, points: str) -> None:
        carrier_hz = self.antenna.frequency_hz
        span = self.antenna.band or Span(0.95 * carrier_hz, 1.05 * carrier_hz, 51)
        self.setting("start_hz", start, round(span.start_hz), hertz)
        self.setting("stop_hz", stop, round(span.stop_hz), hertz)
        self.setting("points", points, span.points, count)

    def cw_hz(self) -> int | None:
        """The frequency of a sweep type that has only one."""
        return None

    def span(self) -> Span:
        start_hz, stop_hz, points = (
            int(self.settings[name]) for name in ("start_hz", "stop_hz", "points")
        )
        return Span(self.cw_hz() or start_hz, self.cw_hz() or stop_hz, points)

    def stimulus(self) -> FloatArray:
        """The x axis. At one frequency it counts seconds, which stand in for a sweep's dBm too."""
        span = self.span()
        is_cw = span.start_hz == span.stop_hz
        return _POINT_S * np.arange(span.points) if is_cw else span.frequencies_hz

    def values(self, parameter: str) -> ComplexArray:
        return self.trace if parameter.upper() == "S21" else np.full_like(self.trace, _MISMATCH)


class _BenchVna(Vna):
    def define(self) -> None:
        super().define()
        self.define_span(
            "[SENSe:]FREQuency:STARt", "[SENSe:]FREQuency:STOP", "[SENSe:]SWEep:POINts"
        )
        self.setting("type", "[SENSe:]SWEep:TYPE", "LIN", one_of("LINear", "CW", "POWer"))
        self.setting("cw_hz", "[SENSe:]FREQuency[:CW]", "1 GHz", hertz)
        self.setting("averaging", "[SENSe:]AVERage[:STATe]", "OFF", switch)
        self.on("[SENSe:]FREQuency:CENTer?", self._center)

    def cw_hz(self) -> int | None:
        return None if self.settings["type"] == "LIN" else int(self.settings["cw_hz"])

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        kept = _KEPT_BY_AVERAGING if self.settings["averaging"] == "1" else 0
        return kept * self.trace + (1 - kept) * sweep

    def listed_stimulus(self, _: str) -> str:
        return self._formatted(self.stimulus())

    def listed_values(self, parameter: str) -> str:
        return self._formatted(self.values(parameter).view(float))

    def _center(self, _: str) -> str:
        return str((int(self.settings["start_hz"]) + int(self.settings["stop_hz"])) // 2)

    def _formatted(self, numbers: Iterable[float]) -> str:
        if not self.settings["format"].startswith("ASC"):
            raise ScpiError('-221,"Settings conflict; binary data are not emulated"')
        return ",".join(f"{number:+.11E}" for number in numbers)


class _NamingVna(_BenchVna):
    """Has named measurements, of which one is selected. It starts with S11, as after a preset."""

    def define(self) -> None:
        super().define()
        sources = one_of("IMMediate", "MANual", "EXTernal")
        self.setting("source", "TRIGger[:SEQuence]:SOURce", "IMM", sources)
        self.setting("format", "FORMat[:DATA]", "ASC", _number_format)
        self.measurements, self.selected = {"Trc1": "S11"}, "Trc1"
        self.on("CALCulate:PARameter:CATalog[:EXTended]?", self._catalog)
        self.on("CALCulate:PARameter:SELect?", lambda _: f'"{self.selected}"')
        self.on("CALCulate:PARameter:SELect", self._select)
        self.on("CALCulate:PARameter:DELete", self._delete)
        self.on("CALCulate:DATA?", self._data)

    def start_sweep(self, *, triggered: bool = True) -> None:
        """With another source, the trigger never comes and the old trace stays."""
        if self.settings["source"] == "IMM":
            super().start_sweep(triggered=triggered)

    def add_measurement(self, argument: str) -> None:
        name, _, parameter = (part.strip("'\" ") for part in argument.partition(","))
        if name in self.measurements:
            raise illegal()
        self.measurements[name] = _s_parameter(parameter)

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
        return self.listed_values(self.measurements[self._known(self.selected)])

    def _known(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self.measurements:
            raise illegal()
        return name


class Pna(_NamingVna):
    MODEL = "PNA"

    def define(self) -> None:
        super().define()
        self.on("[SENSe:]SWEep:MODE", self._set_mode)
        self.setting("mode", "[SENSe:]SWEep:MODE", "CONT", str)
        self.on("INITiate:CONTinuous", self._set_continuous)
        self.on("CALCulate:PARameter:DEFine[:EXTended]", self.add_measurement)
        self.on("CALCulate:X?", self.listed_stimulus)

    def is_free_running(self) -> bool:
        return (self.settings["mode"], self.settings["source"]) == ("CONT", "IMM")

    def _set_mode(self, argument: str) -> None:
        mode = one_of("HOLD", "CONTinuous", "SINGle")(argument)
        self.settings["mode"] = "CONT" if mode == "CONT" else "HOLD"
        if mode == "SING":
            self.start_sweep()

    def _set_continuous(self, argument: str) -> None:
        """On a PNA, this is another way to choose the trigger source."""
        self.settings["source"] = "IMM" if switch(argument) == "1" else "MAN"


class RsVna(_NamingVna):
    MODEL = "ZNB"

    def define(self) -> None:
        super().define()
        self.setting("continuous", "INITiate:CONTinuous[:ALL]", "ON", switch)
        self.setting("screen", "SYSTem:DISPlay:UPDate", "OFF", switch)
        self.on("INITiate[:IMMediate]", lambda _: self.start_sweep())
        self.on("CALCulate:PARameter:SDEFine", self.add_measurement)
        self.on("CALCulate:DATA:STIMulus?", self.listed_stimulus)

    def is_free_running(self) -> bool:
        return (self.settings["continuous"], self.settings["source"]) == ("1", "IMM")


class Ena(_BenchVna):
    """Has numbered traces, of which one is active. Copper Mountain's VNAs speak the same way."""

    MODEL = "ENA"

    def define(self) -> None:
        super().define()
        sources = one_of("INTernal", "EXTernal", "MANual", "BUS")
        self.setting("source", "TRIGger[:SEQuence]:SOURce", "INT", sources)
        self.setting("continuous", "INITiate:CONTinuous", "ON", switch)
        self.setting("format", "FORMat:DATA", "ASC", one_of("ASCii", "REAL", "REAL32"))
        for number in _ENA_TRACES:
            trace = f"CALCulate:PARameter{number if number > 1 else ''}"
            self.setting(f"trace {number}", f"{trace}:DEFine", "S11", _s_parameter)
            self.on(f"{trace}:SELect", partial(self._select, number))
        self.settings["active"] = "1"
        self.on("SERVice:CHANnel:TRACe:ACTive?", lambda _: f"+{self.settings['active']}")
        self.on("TRIGger[:SEQuence]:SINGle", self._trigger)
        self.on("CALCulate[:SELected]:DATA:SDATa?", self._data)
        self.on("SENSe:FREQuency:DATA?", self.listed_stimulus)

    def is_free_running(self) -> bool:
        return (self.settings["continuous"], self.settings["source"]) == ("1", "INT")

    def _select(self, number: int, _: str) -> None:
        self.settings["active"] = str(number)

    def _trigger(self, _: str) -> None:
        if (self.settings["continuous"], self.settings["source"]) != ("1", "BUS"):
            raise ScpiError('-211,"Trigger ignored"')
        self.start_sweep()

    def _data(self, _: str) -> str:
        return self.listed_values(self.settings[f"trace {self.settings['active']}"])


def _s_parameter(argument: str) -> str:
    if not re.fullmatch("[Ss][1-4]{2}", argument):
        raise illegal()
    return argument


def _number_format(argument: str) -> str:
    kind, _, bits = argument.partition(",")
    return "ASC,0" if one_of("ASCii", "REAL")(kind) == "ASC" else f"REAL,{one_of('32', '64')(bits)}"
