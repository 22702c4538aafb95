"""Opening a meter by its name."""

import math
import os
import re
import shutil
from typing import NamedTuple

from irs_core.errors import InputError
from irs_measure.meters.bands import Band
from irs_measure.meters.command import CommandMeter
from irs_measure.meters.description import BUILT_IN, load_description
from irs_measure.meters.lines.meter import LinesMeter
from irs_measure.meters.meter import TIMEOUT_S, Meter
from irs_measure.meters.radios.meter import PLUTO, USRP, RadioMeter
from irs_measure.meters.scpi import ScpiMeter

GNU_RADIO, LINES = "gnuradio", "lines"
METER_KINDS = (*BUILT_IN, GNU_RADIO, USRP, PLUTO, LINES)
EMULATED = "emulated"

# An address with no kind or a wrong one, or a description with no address.
_SLIP = re.compile(
    rf"""([\w-]{{2,}}:)? (tcp://\S* | \w+::\S* | [\w.-]+:\d+ | \d+(\.\d+){{3}})
    | [\w-]{{2,}}:{EMULATED}
    | \S+\.toml
    """,
    re.VERBOSE,
)


class Instrument(NamedTuple):
    kind: str
    """One of METER_KINDS, or the path of a description."""
    address: str

    @property
    def needs_room(self) -> bool:
        return self.address.partition("?")[0] == EMULATED


def parse_meter(spec: str) -> Instrument | None:
    """The parts of KIND:ADDRESS, or None for a command, which may hold colons too."""
    kind, _, address = spec.partition(":")
    if kind in METER_KINDS and address:
        return Instrument(kind, address)
    if described := described_instrument(spec):
        return described
    if (looks_like_address(spec) or spec.rstrip(":") in METER_KINDS) and not shutil.which(spec):
        raise InputError(
            f"the meter {spec} is neither a program nor KIND:ADDRESS, such as "
            f"analyzer:tcp://HOST:5025.\nKIND is {', '.join(METER_KINDS)} or a .toml file."
        )
    return None


def described_instrument(spec: str) -> Instrument | None:
    """The parts of FILE.toml:ADDRESS."""
    # With a space before the colon, the file may be a command's argument.
    described = re.fullmatch(r"(.+?\.toml):(.+)", spec, re.IGNORECASE)
    if described and (" " not in described[1] or os.path.isfile(described[1])):  # noqa: PTH113
        return Instrument(described[1], described[2])
    return None


def looks_like_address(spec: str) -> bool:
    return _SLIP.fullmatch(spec) is not None


def open_meter(
    spec: str,
    *,
    frequency_hz: float | None = None,
    timeout_s: float = TIMEOUT_S,
    band_hz: tuple[float, float] | None = None,
) -> Meter:
    """Open an instrument, or start a program, that gives a fresh reading on each call.

    Args:
        spec: `KIND:ADDRESS`, or else a command line as for `CommandMeter`. KIND is `analyzer`,
            `fieldfox`, `rigol`, `pna`, `ena`, `rs-vna`, `librevna`, `gnuradio`, or the path of a
            description that ends in `.toml`. ADDRESS is `tcp://HOST:PORT` or a VISA resource.
            There are also `usrp:serial=SERIAL`, `pluto:ip:HOST`, and `lines:ADDRESS?field=N` for
            reports that arrive unasked from `tcp://HOST:PORT`, a serial port or a growing file.
        frequency_hz: The carrier. An analyzer is centred on it, and a VNA is read at its nearest
            point. Without it, the middle of the instrument's own sweep counts. A radio needs it.
        timeout_s: How long the meter may take to answer, in seconds.
        band_hz: The lowest and the highest frequency. A reading is then an array, with every point
            of the instrument's own sweep in that band.

    Returns:
        The meter. An analyzer gives dBm, a radio dB of full scale, and a VNA its complex S21.
        Close it, or use it in a `with` block: that leaves the instrument as it was found.

    Raises:
        InputError: The name or the description is wrong, a driver is missing, or the sweep
            leaves out the carrier.
        RunError: The instrument is away, or reports an error.

    Example:
        ::

            with irs.open_meter("analyzer:tcp://192.0.2.10:5025", frequency_hz=5.53e9) as meter:
                print(meter(), "dBm")
    """
    if not 0 < timeout_s <= 1e6:
        raise InputError(f"`timeout_s=` must be above 0 and at most 1e6, not {timeout_s}.")
    if (instrument := parse_meter(spec)) is None:
        return CommandMeter(spec, timeout_s=timeout_s, band_hz=band_hz)
    kind, address = instrument
    band = None if band_hz is None else Band.of(band_hz)
    if band and kind in METER_KINDS and kind not in BUILT_IN:
        raise InputError(f"a {kind} meter gives one level, and no trace. Leave out `band_hz=`.")
    if instrument.needs_room:
        raise InputError(f"{spec} needs a room to stand in. Open the `spec` of `Room.serve`.")
    if kind == LINES:
        return LinesMeter(address, name=spec, timeout_s=timeout_s)
    if kind == GNU_RADIO:
        from irs_measure.meters.gnuradio import GnuRadioMeter

        return GnuRadioMeter(address, name=spec, timeout_s=timeout_s)
    if frequency_hz is not None and not 1e6 <= frequency_hz < math.inf:
        raise InputError(f"{frequency_hz:g} Hz is no carrier. Give it in Hz, such as 5.53e9.")
    if kind in (USRP, PLUTO):
        return RadioMeter(kind, address, name=spec, frequency_hz=frequency_hz, timeout_s=timeout_s)
    description = load_description(BUILT_IN.get(kind, kind))
    return ScpiMeter(
        description, address, name=spec, frequency_hz=frequency_hz, timeout_s=timeout_s, band=band
    )
