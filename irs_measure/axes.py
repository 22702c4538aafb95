"""What moves between readings: each axis has a name, its values, and a mover."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.readers.text import listed, quoted
from irs_measure.movers.mover import Mover, MoverFunction

Movers = Mapping[str, MoverFunction]

TURNTABLE_NAMES = "angle_deg", "angle", "turntable_deg", "turntable"
# A name becomes a column of a CSV file, a key in JSON, and a field in MATLAB.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_TAKEN = re.compile(
    r"entry|repeat|user|status|time|real|imag|frequency_hz|(power|raw)_dbm|(predicted|relative)_db"
    r"|(phase|relative|(from_)?(az|el))_deg"
)


@dataclass(frozen=True)
class Axes:
    """The first changes slowest. With no axis there is one position, which has no coordinate."""

    values: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, ArrayLike] | None) -> "Axes":
        return cls({name: _checked(name, values) for name, values in (given or {}).items()})

    @property
    def count(self) -> int:
        """How many positions there are."""
        return math.prod(map(len, self.values.values()))

    @property
    def turntable(self) -> str | None:
        """The axis that turns the boards, as far as its name tells."""
        return next((name for name in self.values if name.lower() in TURNTABLE_NAMES), None)

    def positions(self) -> Iterator[dict[str, float]]:
        for position in itertools.product(*self.values.values()):
            yield dict(zip(self.values, position, strict=True))

    def check_movers(self, movers: Movers | None) -> Movers:
        """Refuse what would fail midway, before anything moves."""
        movers = movers or {}
        if set(movers) != set(self.values) or not all(map(callable, movers.values())):
            raise InputError(
                "each axis needs one mover, a function, under the same name. The axes are "
                f"{listed(list(self.values)) or 'none'}, and the movers "
                f"{listed(list(map(str, movers))) or 'none'}."
            )
        for name, mover in movers.items():
            if isinstance(mover, Mover):
                mover.check(self.values[name])
        return movers


def _checked(name: Any, given: ArrayLike) -> list[float]:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{quoted(str(name))} cannot name an axis. Use up to 40 letters, digits and _, and "
            "begin with a letter, as in angle_deg."
        )
    if _TAKEN.fullmatch(name):
        raise InputError(
            f"a sweep's files have a column {name} of their own. Call the axis something else, "
            f"such as {'angle_deg' if name.endswith('_deg') else f'tx_{name}'}."
        )
    try:
        values = np.atleast_1d(np.array(list(given) if isinstance(given, Iterator) else given))
    except ValueError:
        values = np.array([])
    if not (values.ndim == 1 and values.size and values.dtype.kind in "iuf"):
        raise InputError(f"the axis {name} needs a list of one or more numbers.")
    if not np.isfinite(values).all():
        raise InputError(f"the axis {name} has a value that is not finite.")
    return [float(value) + 0.0 for value in values]
