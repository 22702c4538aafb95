"""A USRP or a Pluto as a meter: starts `reader.py`, and turns its answers into ours."""

import json
import logging
import re
import shutil
import sys
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, structs

from irs_core.errors import InputError, MissingValueError, RunError
from irs_core.extras import install_hint
from irs_core.programs import Program, ProgramError
from irs_core.readers.text import printable, quoted
from irs_measure.meters.address import split_address
from irs_measure.meters.meter import Meter, Value, checked

USRP, PLUTO = "usrp", "pluto"

_log = logging.getLogger(__name__)

_READER = Path(__file__).with_name("reader.py")
_EMULATED_LIBRARIES = Path(__file__).parents[2] / "emulation" / "libraries"
_EMULATED = re.compile(r"emulated:\d{1,5}")
_START_S = 60.0  # A USRP on USB first gets its FPGA image.
_RESTORE_S = 10.0  # libiio waits 5 s for a Pluto that is gone.


class _PlutoOptions(Struct, forbid_unknown_fields=True):
    gain_db: Annotated[float, Meta(ge=-100, le=200)] = 30.0
    # Holds a carrier that two crystals put 40 ppm off, at 6 GHz.
    bandwidth_hz: Annotated[float, Meta(ge=1e3, le=10e6)] = 500e3
    samples: Annotated[int, Meta(ge=256, le=1 << 22)] = 1 << 14
    tune_hz: Annotated[float, Meta(ge=1e6, le=1e11)] | None = None
    python: str = sys.executable


class _UsrpOptions(_PlutoOptions):
    channel: Annotated[int, Meta(ge=0)] = 0
    antenna: str = ""


# Each must name a device. Given nothing, the libraries take the first that they find.
_KINDS = {
    USRP: (_UsrpOptions, r"\w+=.+", "usrp:serial=31A2B3C or usrp:addr=HOST"),
    PLUTO: (_PlutoOptions, r"(ip|usb):\S+", "pluto:ip:HOST or pluto:usb:1.2.5"),
}


class RadioMeter(Meter):
    """The power in a band about the carrier, in dB of full scale, at a fixed gain."""

    def __init__(
        self, kind: str, address: str, *, name: str, frequency_hz: float | None, timeout_s: float
    ) -> None:
        self._kind, self._name = kind, name
        schema, device, examples = _KINDS[kind]
        usage = f"It takes {', '.join(schema.__struct_fields__)}, as in ADDRESS?gain_db=20."
        place, options = split_address(address, schema, name=name, usage=usage)
        self.emulated = bool(_EMULATED.fullmatch(place))
        if not (self.emulated or re.fullmatch(device, place)):
            raise InputError(f"{quoted(place)} names no radio. Write {examples}.")
        if not (frequency_hz := options.tune_hz or frequency_hz):
            raise InputError(f"the meter {name} must be tuned to the carrier: `frequency_hz=`.")
        if not shutil.which(options.python):
            raise InputError(f"{name}: there is no Python at {options.python}. Give its path.")
        settings = structs.asdict(options) | {
            "kind": kind,
            "address": place,
            "frequency_hz": frequency_hz,
            "libraries": [str(_EMULATED_LIBRARIES)] if self.emulated else [],
        }
        self._program = Program(
            [options.python, str(_READER), json.dumps(settings)],
            role=f"meter {name}",
            timeout_s=max(timeout_s, _START_S),
            timeout_advice="Is the radio connected? `timeout_s=` allows it longer.",
        )
        try:
            self._tell(json.loads(self._ask("settings")), options.gain_db)
        except BaseException:
            self.close()
            raise
        self._program.timeout_s = timeout_s

    def __call__(self) -> Value:
        was_open = not self._program.closed
        try:
            return checked(self._ask(), self._name)
        except ProgramError:  # The reader crashed or hung, and so has put nothing back.
            if was_open and self._kind == PLUTO:
                _log.warning("%s may not be as it was found.", self._name)
            raise

    def close(self) -> None:
        self._program.close(grace_s=_RESTORE_S)
        for line in self._program.leftovers():
            word, _, reason = line.partition(" ")
            if word == "unrestored":
                _log.warning("%s may not be as it was found: %s.", self._name, printable(reason))

    def _ask(self, request: str = "") -> str:
        line = self._program.ask(request)
        word, _, reason = line.partition(" ")
        reason = printable(reason).rstrip(". ")
        if word == "missing":
            raise MissingValueError(f"the meter {self._name} has no value: {reason}.")
        if word == "refused":
            hint = f"\n{self._how_to_install()}" if " cannot import " in reason else ""
            raise InputError(f"the meter {self._name}: {reason}.{hint}")
        if word == "error":
            self.close()
            if not request:
                raise RunError(f"the meter {self._name} failed: {reason}.")
            raise RunError(
                f"cannot reach the meter {self._name}: {reason}.\n"
                "Is it connected, is this its address, and is no other program using it?"
            )
        return line

    def _how_to_install(self) -> str:
        if self._kind == USRP:
            return (
                "UHD's module comes with the system (Debian: python3-uhd). Name the Python that "
                "has it: end the address in ?python=/usr/bin/python3."
            )
        return f"It needs libiio (Debian: libiio0), and pyadi-iio: {install_hint(PLUTO)}"

    def _tell(self, actual: dict[str, float], asked_db: float) -> None:
        gain_db = actual["gain_db"]
        _log.info("%s samples at %g MS/s", self._name, actual["rate_hz"] / 1e6)
        _log.warning(
            "%s gives relative levels: read each dBm as dB of full scale, at a gain of %g dB%s.",
            *(self._name, gain_db),
            f", its nearest to {asked_db:g} dB" if abs(gain_db - asked_db) > 0.01 else "",
        )
