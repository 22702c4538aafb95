"""Emulated spectrum analyzers. The transmitter sends one tone."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import FLOOR_DBM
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


class _SweptAnalyzer(ScpiMachine):
    """Makers differ in the words for the trace's mode, the unit, the marker and its peak search."""

    MARKER_OFF, MARKER_ON = "0", "1"

    def define(self) -> None:
        super().define()
        carrier_hz = round(self.antenna.frequency_hz)
        self.setting("continuous", "INITiate:CONTinuous", "ON", switch)
        self.setting("center_hz", "[SENSe:]FREQuency:CENTer", carrier_hz, hertz)
        self.setting("span_hz", "[SENSe:]FREQuency:SPAN", "10 MHz", hertz)
        self.setting("marker_hz", "CALCulate:MARKer:X", carrier_hz - 1_000_000, hertz)
        self.on("INITiate[:IMMediate]", lambda _: self.start_sweep())
        self.on("CALCulate:MARKer:Y?", self._marker_level)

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
        level_dbm = 20 * np.log10(abs(self.trace[0])) if on_tone else FLOOR_DBM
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


def _application(argument: str) -> str:
    if (name := argument.strip("'\"")) not in ("SA", "NA", "CAT") or name == argument:
        raise illegal()
    return f'"{name}"'
