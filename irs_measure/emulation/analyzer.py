"""Emulated spectrum analyzers. The transmitter sends one tone, or else fills the room's band."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import FLOOR_DBM, Span
from irs_measure.emulation.scpi_machine import (
    ScpiError,
    ScpiMachine,
    hertz,
    illegal,
    one_of,
    switch,
)

_KEPT_BY_AVERAGING = 0.9
_SWEEPING = 1 << 3
_POINTS = 101


class _SweptAnalyzer(ScpiMachine):
    """Makers differ in the words for the trace's mode, the unit, the marker and its peak search."""

    MARKER_OFF, MARKER_ON = "0", "1"
    TRACE = "TRACE1"

    def define(self) -> None:
        super().define()
        carrier_hz = round(self.antenna.frequency_hz)
        self.setting("continuous", "INITiate:CONTinuous", "ON", switch)
        low_hz, high_hz, _ = self.antenna.band or (carrier_hz - 5e6, carrier_hz + 5e6, 0)
        self.setting("center_hz", "[SENSe:]FREQuency:CENTer", round((low_hz + high_hz) / 2), hertz)
        self.setting("span_hz", "[SENSe:]FREQuency:SPAN", round(high_hz - low_hz), hertz)
        self.on("[SENSe:]FREQuency:STARt?", lambda _: f"{self._shown().start_hz:.10E}")
        self.on("[SENSe:]FREQuency:STOP?", lambda _: f"{self._shown().stop_hz:.10E}")
        self.setting("format", "FORMat[:TRACe][:DATA]", "REAL,32", _data_format)
        self.on("TRACe[:DATA]?", self.trace_data)
        self.setting("marker_hz", "CALCulate:MARKer:X", carrier_hz - 1_000_000, hertz)
        self.on("INITiate[:IMMediate]", lambda _: self.start_sweep())
        self.on("CALCulate:MARKer:Y?", self._marker_level)

    def span(self) -> Span:
        return self._shown() if self.antenna.band else self.antenna.carrier

    def trace_data(self, argument: str) -> str:
        if argument.upper() != self.TRACE:
            raise illegal()
        if self.settings["format"] != "ASC":
            return "#14\xc2\x3d\x33\x33"
        frequencies_hz = self._shown().frequencies_hz
        levels_dbm = 20 * np.log10(abs(self.trace))
        if not self.antenna.band:
            step_hz = frequencies_hz[1] - frequencies_hz[0]
            on_tone = abs(frequencies_hz - self.antenna.frequency_hz) <= step_hz / 2
            levels_dbm = np.where(on_tone, levels_dbm, FLOOR_DBM)
        return ",".join(map(self._in_unit, levels_dbm))

    def is_free_running(self) -> bool:
        return self.settings["continuous"] == "1"

    def is_averaging(self) -> bool:
        return self.settings["mode"] in ("AVER", "AVG", "POW")

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        old, new, mode = abs(self.trace), abs(sweep), self.settings["mode"]
        if self.is_averaging():
            new = _KEPT_BY_AVERAGING * old + (1 - _KEPT_BY_AVERAGING) * new
        return {"MAXH": np.maximum(old, new), "VIEW": old}.get(mode, new).astype(complex)

    def find_peak(self, _: str) -> None:
        center_hz, tone_hz = int(self.settings["center_hz"]), round(self.antenna.frequency_hz)
        in_view = abs(tone_hz - center_hz) <= int(self.settings["span_hz"]) / 2
        self.settings["marker_hz"] = str(tone_hz if in_view else center_hz)
        self.settings["marker"] = self.MARKER_ON

    def _marker_level(self, _: str) -> str:
        if self.settings["marker"] == self.MARKER_OFF:
            raise ScpiError('-221,"Settings conflict; the marker is off"')
        on_tone = int(self.settings["marker_hz"]) == round(self.antenna.frequency_hz)
        return self._in_unit(20 * np.log10(abs(self.trace).max()) if on_tone else FLOOR_DBM)

    def _shown(self) -> Span:
        center_hz, half_hz = int(self.settings["center_hz"]), int(self.settings["span_hz"]) / 2
        points = self.antenna.band.points if self.antenna.band else _POINTS
        return Span(center_hz - half_hz, center_hz + half_hz, points)

    def _in_unit(self, level_dbm: float) -> str:
        return f"{level_dbm if self.settings['unit'] == 'DBM' else 10 ** (level_dbm / 10 - 3):.6E}"


class Analyzer(_SweptAnalyzer):
    """It speaks as a Rohde & Schwarz does."""

    MODEL = "spectrum analyzer"

    def define(self) -> None:
        super().define()
        modes = one_of("WRITe", "MAXHold", "AVERage", "VIEW")
        self.setting("averaging", "[SENSe:]AVERage[:STATe]", "OFF", switch)
        self.setting("mode", "DISPlay[:WINDow]:TRACe:MODE", "WRIT", modes)
        self.setting("unit", "UNIT:POWer", "DBM", one_of("DBM", "W"))
        self.setting("marker", "CALCulate:MARKer[:STATe]", "OFF", switch)
        self.setting("screen", "SYSTem:DISPlay:UPDate", "OFF", switch)
        self.on("CALCulate:MARKer:MAXimum[:PEAK]", self.find_peak)

    def is_averaging(self) -> bool:
        return super().is_averaging() or self.settings["averaging"] == "1"


class FieldFox(_SweptAnalyzer):
    """In another mode than SA, it has no spectrum to search."""

    MODEL = "FieldFox"
    MARKER_OFF, MARKER_ON = "OFF", "NORM"
    TRACE = ""

    def define(self) -> None:
        super().define()
        self.setting("application", "INSTrument[:SELect]", '"SA"', _application)
        self.setting("mode", "TRACe:TYPE", "CLRW", one_of("CLRW", "MAXH", "AVG", "VIEW"))
        self.setting("unit", "[SENSe:]AMPLitude:UNIT", "DBM", one_of("DBM", "W"))
        self.setting("marker", "CALCulate:MARKer[:STATe]", "OFF", one_of("OFF", "NORMal"))
        self.on("CALCulate:MARKer:FUNCtion:MAXimum", self.find_peak)

    def find_peak(self, argument: str) -> None:
        if self.settings["application"] != '"SA"':
            raise ScpiError('-221,"Settings conflict; only SA mode is emulated"')
        super().find_peak(argument)


class Rigol(_SweptAnalyzer):
    """At its worst: *OPC? does not wait, and only the status register tells that it sweeps."""

    MODEL = "DSA800"

    def define(self) -> None:
        super().define()
        self.setting("mode", "TRACe:MODE", "WRIT", one_of("WRITe", "MAXHold", "POWeravg", "VIEW"))
        self.setting("unit", "UNIT:POWer", "DBM", one_of("DBM", "W"))
        self.setting("marker", "CALCulate:MARKer:STATe", "OFF", switch)
        self.on("CALCulate:MARKer:MAXimum:MAX", self.find_peak)
        self.on("STATus:OPERation:CONDition?", lambda _: str(_SWEEPING * self.is_sweeping))

    def complete(self) -> str:
        return "1"

    def trace_data(self, argument: str) -> str:
        """Even as text, it is a block that begins with its length."""
        text = " " + super().trace_data(argument).replace(",", ", ")
        return f"#9{len(text):09}{text}"


def _data_format(argument: str) -> str:
    if argument.upper().startswith("ASC"):
        return "ASC"
    if argument.upper() != "REAL,32":
        raise illegal()
    return "REAL,32"


def _application(argument: str) -> str:
    if (name := argument.strip("'\"")) not in ("SA", "NA", "CAT") or name == argument:
        raise illegal()
    return f'"{name}"'
