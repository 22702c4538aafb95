"""From a description's `[varactor]` to its states: what each sends, and what it reflects."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irs_core import claims
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.boards.described.codes import as_text
from irs_hw.boards.described.keys import VaractorKeys, wrong
from irs_hw.calibration.varactor import choose_volts, load_voltage_curve

VOLTS_FORMAT = ".3f"

_STEPS_WITHOUT_DAC = 4096
_SLACK_V = 1e-9  # For the rounding in a DAC's steps.


class Biases(NamedTuple):
    """One entry for each state, by rising voltage unless the description lists them."""

    codes: list[int] | list[float]
    volts: FloatArray
    reflection: ComplexArray


def biases_of(keys: VaractorKeys, folder: Path, count: int, form: str | None) -> Biases:
    """`form` is the format in which volts are sent."""
    claims.will_read(curve := folder / keys.curve)
    try:
        stamp = curve.stat()
    except OSError as error:
        raise wrong("varactor.curve", f"names {curve}: {error.strerror}.") from None
    return _biases(keys, curve.absolute(), (stamp.st_mtime_ns, stamp.st_size), count, form)


@lru_cache(maxsize=16)  # A command looks its boards up several times.
def _biases(keys: VaractorKeys, path: Path, _stamp: object, count: int, form: str | None) -> Biases:
    codes, volts = _candidates(keys, form or VOLTS_FORMAT)
    try:
        curve = load_voltage_curve(
            path, frequency_hz=keys.frequency_hz, s_parameter=keys.s_parameter
        )
        if keys.volts:
            chosen = np.abs(volts[:, None] - keys.volts).argmin(axis=0)
        else:
            chosen = choose_volts(curve, volts, count)
        reflection = curve.at(volts[chosen])
    except InputError as error:
        reason = str(error).replace("`frequency_hz=`", "`varactor.frequency_hz`")
        reason = reason.replace("`s_parameter=", "`varactor.s_parameter=")
        raise wrong("varactor.curve", f"cannot be used: {reason}") from None
    if len(set(chosen.tolist())) < count:
        raise wrong(
            "varactor.volts",
            "has two values that are sent as the same one, once rounded into `range_v`.",
        )
    reflection.flags.writeable = False
    return Biases(codes[chosen].tolist(), volts[chosen], reflection)


def _candidates(keys: VaractorKeys, form: str) -> tuple[np.ndarray, FloatArray]:
    """Every code that may be sent, and its voltage, rising. None lies outside `range_v`."""
    low, high = keys.range_v
    if not low < high:
        raise wrong("varactor.range_v", "takes the lowest voltage, then the highest.")
    if outside := [one for one in keys.volts or () if not low <= one <= high]:
        raise wrong("varactor.volts", f"has {outside[0]:g} V, which is outside `range_v`.")
    if keys.dac_bits is None and (keys.send == "words" or keys.dac_range_v):
        raise wrong("varactor.dac_bits", "is missing. Give the DAC's width, such as 12.")
    first, last = keys.dac_range_v or keys.range_v
    if first == last:
        raise wrong("varactor.dac_range_v", "takes the voltages of word 0 and of the highest word.")
    lowest, highest = sorted((first, last))
    if outside := [one for one in keys.volts or () if not lowest <= one <= highest]:
        raise wrong("varactor.volts", f"has {outside[0]:g} V, which is outside `dac_range_v`.")

    if keys.dac_bits:
        volts = np.linspace(first, last, 1 << keys.dac_bits)
    else:
        volts = np.array(keys.volts) if keys.volts else np.linspace(low, high, _STEPS_WITHOUT_DAC)
    codes: np.ndarray
    if keys.send == "words":
        words = np.flatnonzero((volts >= low - _SLACK_V) & (volts <= high + _SLACK_V))
        codes = words if first < last else words[::-1]
        volts = volts[codes]
    else:
        if not form.endswith("f"):
            raise wrong("table.format", 'must be one for volts, such as ".2f".')
        # Rounded first, since the rounded value is the one that must be in range.
        volts = np.unique([float(as_text(one, form)) + 0.0 for one in volts.tolist()])
        codes = volts = volts[(volts >= low) & (volts <= high)]
    if len(volts) < 2:
        raise wrong("varactor.range_v", "holds fewer than two of the values that can be sent.")
    return codes, volts
