"""One state from a Touchstone file."""

import io
import logging
import re
from pathlib import Path

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.text import read_text
from irs_hw.calibration.curve import Curve

MAX_PORTS = 4


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path) -> Curve:
    try:
        # Not skrf.Network, which first tries to unpickle whatever it is given.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError(
            f"reading {path} needs scikit-rf: pip install 'irs-lab[touchstone]'"
        ) from None

    text = re.sub(r"!.*", "", read_text(path))
    declared = re.findall(r"(?i)\[number of ports\]\s*(\S+)", text) + re.findall(
        r"\d+", path.suffix
    )
    if not set(declared) <= {str(ports) for ports in range(1, MAX_PORTS + 1)}:
        raise InputError(f"{path} is over the limit of {MAX_PORTS} ports. Export S11 as .s1p.")
    stream = io.StringIO(text)
    stream.name = path.name
    try:
        frequencies_hz, parameters = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # It raises whatever the first odd line causes.
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not a Touchstone file that can be read: {reason}") from None
    if not frequencies_hz.size or not np.isfinite([frequencies_hz, parameters[:, 0, 0]]).all():
        raise InputError(f"{path} holds no data, or a value that is not finite.")
    if parameters.shape[1] > 1:
        logging.getLogger(__name__).warning("%s has several ports; S11 is the reflection.", path)
    return Curve(str(path), parameters[:, 0, 0], frequencies_hz)
