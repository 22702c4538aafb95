"""An emulated spectrum analyzer. The transmitter sends one tone."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import FLOOR_DBM
from irs_measure.emulation.scpi_machine import ScpiError, ScpiMachine, hertz, one_of, switch

_KEPT_BY_AVERAGING = 0.9


class Analyzer(ScpiMachine):
    MODEL = "spectrum analyzer"

    def define(self) -> None:
        super().define()
        carrier_hz = round(self.antenna.frequency_hz)
        modes = one_of("WRITe", "MAXHold", "AVERage", "VIEW")
        self.setting("continuous", "INITiate:CONTinuous", "ON", switch)
        self.setting("center_hz", "[SENSe:]FREQuency:CENTer", carrier_hz, hertz)
        self.setting("span_hz", "[SENSe:]FREQuency:SPAN", "10 MHz", hertz)
        self.setting("averaging", "[SENSe:]AVERage[:STATe]", "OFF", switch)
        self.setting("mode", "DISPlay[:WINDow]:TRACe:MODE", "WRIT", modes)
        self.setting("unit", "UNIT:POWer", "DBM", one_of("DBM", "W"))
        self.setting("marker", "CALCulate:MARKer[:STATe]", "OFF", switch)
        self.setting("marker_hz", "CALCulate:MARKer:X", carrier_hz - 1_000_000, hertz)
        self.on("INITiate[:IMMediate]", lambda _: self.start_sweep())
        self.on("CALCulate:MARKer:MAXimum[:PEAK]", self._find_peak)
        self.on("CALCulate:MARKer:Y?", self._marker_level)

    def is_free_running(self) -> bool:
        return self.settings["continuous"] == "1"

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        old, new, mode = abs(self.trace), abs(sweep), self.settings["mode"]
        if mode == "AVER" or self.settings["averaging"] == "1":
            new = _KEPT_BY_AVERAGING * old + (1 - _KEPT_BY_AVERAGING) * new
        return {"MAXH": np.maximum(old, new), "VIEW": old}.get(mode, new).astype(complex)

    def _find_peak(self, _: str) -> None:
        center_hz, tone_hz = int(self.settings["center_hz"]), round(self.antenna.frequency_hz)
        in_view = abs(tone_hz - center_hz) <= int(self.settings["span_hz"]) / 2
        self.settings |= {"marker": "1", "marker_hz": str(tone_hz if in_view else center_hz)}

    def _marker_level(self, _: str) -> str:
        if self.settings["marker"] == "0":
            raise ScpiError('-221,"Settings conflict; the marker is off"')
        on_tone = int(self.settings["marker_hz"]) == round(self.antenna.frequency_hz)
        level_dbm = 20 * np.log10(abs(self.trace[0])) if on_tone else FLOOR_DBM
        return f"{level_dbm if self.settings['unit'] == 'DBM' else 10 ** (level_dbm / 10 - 3):.6E}"
