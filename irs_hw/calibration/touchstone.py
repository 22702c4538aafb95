"""One state from a Touchstone file, of version 1 or 2."""

import io
import math
import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.extras import install_hint
from irs_core.readers.text import quoted, read_text
from irs_hw.calibration.curve import Curve
from irs_hw.calibration.notes import Assumptions
from irs_hw.calibration.s_parameters import find_ports

MAX_PORTS = 4

# The choices of the option line, each with its default first.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))
_OPTION_LINE = re.compile(r"(?m)^[ \t]*#(.*)")
_ORDER = re.compile(r"(\[two-port data order\])(.*)")
# For each port, whether the matrix gives its voltage (1) or its current (-1).
_SIGNS = {"z": [1] * MAX_PORTS, "y": [-1] * MAX_PORTS, "h": [1, -1], "g": [-1, 1]}


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([syzhg]\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path, s_parameter: str | None) -> Curve:
    """That S-parameter, or else S11, for the reference impedance that the file states."""
    notes = Assumptions(str(path))
    text = _plain(read_text(path, wanted="a Touchstone file"))
    declared = re.findall(r"\[number of ports\]\s*(\S+)", text) + re.findall(r"\d+", path.suffix)
    if not set(declared) <= {str(ports) for ports in range(1, MAX_PORTS + 1)}:
        raise InputError(f"{path} is over the limit of {MAX_PORTS} ports. Export S11 as .s1p.")
    if "[mixed-mode order]" in text:
        raise InputError(f"{path} holds mixed-mode data. Export the reflection alone, as .s1p.")
    unit, kind, form, ohms = _options(text, notes)
    # scikit-rf is told that all is S data, since it scales version 1's Y, H and G data wrongly.
    data = _OPTION_LINE.sub("", text)
    # It also loses half of a triangular matrix in the order 21_12.
    parsed = _parse(f"# {unit} s {form} r 50\n" + _ORDER.sub(r"\1 12_21", data), path)
    frequencies_hz, matrices = parsed.get_sparameter_arrays()
    if (order := _ORDER.search(text)) and "21_12" in order[2] and parsed.rank == 2:
        matrices = matrices.swapaxes(1, 2)
    if parsed.reference is not None:
        ohms = list(parsed.reference)
    if kind != "s":
        # Version 1 has each value normalized to the reference already.
        is_normalized = not re.search(r"\[version\]\s*2", text)
        matrices = _scattering(matrices, kind, np.array([1.0] if is_normalized else ohms), path)
    numbers = [str(port + 1) for port in range(parsed.rank)]
    held = list(product(numbers, numbers))
    leaves, enters = find_ports(s_parameter or "S11", held, str(path))
    reflection = matrices[:, int(leaves) - 1, int(enters) - 1]
    if not frequencies_hz.size or not np.isfinite([frequencies_hz, reflection]).all():
        raise InputError(f"{path} holds no data, or a value that is not finite.")
    if passed_over := () if s_parameter else tuple(held[1:]):
        notes.add(
            "it has several ports; S11 is the reflection, unless `s_parameter=` names another."
        )
    return Curve(
        str(path), reflection, frequencies_hz, reference_ohm=ohms[0], passed_over=passed_over
    )


def _plain(text: str) -> str:
    """Without what carries no values, and with decimal points."""
    text = re.sub(r"!.*", "", text).lower().replace("\N{MINUS SIGN}", "-")
    before, _, rest = text.partition("[begin information]")
    text = before + rest.partition("[end information]")[2]
    return re.sub(r"(?<=\d),(?=\d)", ".", text)


def _options(text: str, notes: Assumptions) -> tuple[str, str, str, list[float]]:
    """The frequency's unit, the kind of parameter, the form of its values, and the reference."""
    line = _OPTION_LINE.search(text)
    stated = line[1].split() if line else []
    choices = [[one for one in stated if one in options] for options in _OPTIONS]
    rest = [one for one in stated if not any(one in options for options in _OPTIONS)]
    try:
        ohms = [abs(complex(one)) for one in rest[1:]]
    except ValueError:
        ohms = [math.nan]
    if (
        rest[:1] not in ([], ["r"])
        or any(one[1:] for one in choices)
        or not np.isfinite(ohms).all()
    ):
        reason = f"{quoted(' '.join(['#', *stated]))} is no option line, as '# GHz S MA R 50' is."
        raise _unreadable(notes.source, reason)
    unit, kind, form = ([*one, *options][0] for one, options in zip(choices, _OPTIONS, strict=True))
    if not choices[0] or not choices[2]:
        notes.add(f"its option line leaves units open; taking '# {unit} {kind} {form}'.")
    return unit, kind, form, ohms or [50.0]


def _parse(text: str, path: Path) -> Any:
    try:
        # Not skrf.Network, which first tries to unpickle whatever it is given.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError(
            f"reading {path} needs scikit-rf, the `touchstone` extra. "
            f"Run `{install_hint('touchstone')}`."
        ) from None

    stream = io.StringIO(text)
    stream.name = "state" + re.sub(r"^\.[yzhg]", ".s", path.suffix.lower())
    try:
        with np.errstate(all="ignore"):
            parsed = Touchstone(stream)
    except Exception as error:  # It raises whatever the first odd line causes.
        raise _unreadable(path, " ".join(str(error).split())[:200]) from None
    # It counts numbers and not lines, so it would take three lines of one port for one of two.
    count, noise = len(parsed.f), np.empty((0, 5)) if parsed.noise is None else parsed.noise
    starts = sum(len(line.split()) % 2 for line in re.findall(r"(?m)^[ \t]*[-+.\d].*", text))
    if noise.shape[1] != 5 or ("[version]" not in text and starts != count + len(noise)):
        raise _unreadable(
            path,
            f"its lines are not those of {parsed.rank} port(s), with rising frequencies. "
            "Is its suffix right?",
        )
    if parsed.frequency_nb not in (None, count):
        raise _unreadable(
            path, f"it has {count} frequencies, not {parsed.frequency_nb}. Export it again."
        )
    return parsed


def _scattering(matrices: ComplexArray, kind: str, ohms: FloatArray, path: Path) -> ComplexArray:
    """S = signs (P + 1)^-1 (P - 1), for the normalized Z, Y, H or G matrix P. (F, N, N)."""
    ports = matrices.shape[1]
    if kind in "hg" and ports != 2:
        raise _unreadable(path, f"{kind.upper()} parameters have two ports, not {ports}.")
    if ohms.size not in (1, ports) or not (ohms > 0).all():
        raise _unreadable(path, "each port needs a reference impedance above zero.")
    signs, identity = np.array(_SIGNS[kind][:ports]), np.eye(ports)
    scale = ohms ** (-signs / 2)
    try:
        with np.errstate(all="ignore"):
            normalized = scale[:, None] * matrices * scale
            return signs[:, None] * np.linalg.solve(normalized + identity, normalized - identity)
    except np.linalg.LinAlgError:
        raise _unreadable(path, "its values give no finite reflection.") from None


def _unreadable(source: object, reason: str) -> InputError:
    return InputError(f"{source} is not a Touchstone file that can be read: {reason}")
