"""Which of a file's S-parameters holds the states: S11 in a waveguide, S21 between two horns."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.readers.text import listed, quoted
from irs_hw.calibration.notes import Assumptions

Ports = tuple[str, str]
"""Where the wave leaves, and where it enters."""

# Two states this close steer 15 dB less than two opposite ones: 20 log10(sin(10 degrees)).
_LEAST_SPREAD_DEG = 20


def name_of(ports: Ports) -> str:
    return "S" + "".join(ports) if len("".join(ports)) == 2 else f"S({','.join(ports)})"


def find_ports(s_parameter: str, held: Sequence[Ports], source: str) -> Ports:
    """The one that the user named, in any spelling: S21, s2,1 or S(2,1)."""
    for ports in held:
        if _plain(name_of(ports)) == _plain(s_parameter):
            return ports
    if not held:
        raise InputError(f"{source} names no S-parameter with a phase. Drop `s_parameter=`.")
    raise InputError(
        f"{source} has no S-parameter {quoted(s_parameter)}. "
        f"It holds {listed(list(map(name_of, held)))}."
    )


def check_spread(
    states: ComplexArray,
    passed_over: Iterable[Ports],
    read: Callable[[str], ComplexArray],
    notes: Assumptions,
) -> None:
    """States that are nearly the same hardly steer. Refuse them if another S-parameter's differ.

    `read` gives the states for the name of one of those that were `passed_over`.
    """
    if (spread_deg := _spread_deg(states)) >= _LEAST_SPREAD_DEG:
        return
    alike = f"the states are nearly the same, at most {spread_deg:.1f} degrees apart"
    # Those that enter at the first port come first, so S21 before S12.
    for name in map(name_of, sorted(passed_over, key=lambda ports: ports[::-1])):
        try:
            other_deg = _spread_deg(read(name))
        except InputError:  # Not every file has it.
            continue
        if other_deg >= _LEAST_SPREAD_DEG:
            raise InputError(
                f"{notes.source}: {alike}, but in {name} they are {other_deg:.0f} degrees apart. "
                f"Say which S-parameter holds them, as with `s_parameter={name!r}`."
            )
    notes.add(f"{alike}, so they hardly steer. Check the frequency, and what was measured.")


def _spread_deg(states: ComplexArray) -> float:
    """The angle between two states of the largest magnitude that lie as far apart as any two."""
    distance = max(np.abs(states - one).max() for one in states)
    if not distance:
        return 0.0
    return 2 * math.degrees(math.asin(min(1, distance / (2 * np.abs(states).max()))))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
