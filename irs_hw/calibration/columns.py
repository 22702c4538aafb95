"""What the columns of a calibration table hold, from their names. No unit is ever assumed."""

import math
import re
from dataclasses import dataclass

from irs_core.errors import InputError
from irs_core.readers.text import quoted

# The first that matches wins, since `phase of state 1` is a phase.
_ROLES = {
    "phase": r"phase|\bc?ang(le)?\b|\barg\b|winkel",
    "loss": r"loss|atten",
    "magnitude": r"\bmag|\bamp|\babs\b|betrag|\bdb\b",
    "frequency": r"freq|^f\b|^[kmg]?hz$",
    "state": r"^(state|zustand|code|index)\b",
}
_UNITS = {
    "phase": {r"\bdeg|\bgrad\b|°": "deg", r"\brad": "rad"},
    "magnitude": {r"\bdb\b": "db", r"\blin|\b(mag|abs) ?\(": "linear"},
    "frequency": {rf"\b{unit}\b": unit for unit in ("hz", "khz", "mhz", "ghz")},
}
_EXAMPLES = {"phase": "phase_deg", "magnitude": "magnitude_db", "frequency": "frequency_hz"}
_FACTORS = {"deg": math.pi / 180, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_MAX_DB = 300


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str
    unit: str | None

    def convert(self, value: float, place: str) -> float:
        """To radians, hertz or a linear magnitude."""
        if self.unit == "db":
            if abs(value) > _MAX_DB:
                raise InputError(f"{place}: {value:g} dB is not a reflection's magnitude.")
            return 10 ** (value / 20)
        if self.unit == "linear" and value < 0:
            raise InputError(f"{place}: a linear magnitude cannot be {value:g}. Is it in dB?")
        return value * _FACTORS.get(self.unit or "", 1)


def role_of(name: str) -> str | None:
    return next((role for role, form in _ROLES.items() if re.search(form, _words(name))), None)


def describe(index: int, name: str, place: str) -> Column | None:
    """None for a column that says nothing of the reflection."""
    role = role_of(name)
    if role == "loss":
        raise InputError(f"{place}: give {quoted(name)} as magnitude_db, which is below zero.")
    if role not in _UNITS:
        return Column(index, name, role, None) if role else None
    units = [unit for form, unit in _UNITS[role].items() if re.search(form, _words(name))]
    if not units:
        raise InputError(
            f"{place}: {quoted(name)} states no unit. Name it as in {_EXAMPLES[role]}."
        )
    return Column(index, name, role, units[0])


def in_state_order(columns: list[Column]) -> list[Column]:
    """By the number in their names, if one counts the states; otherwise left to right."""
    for labels in zip(*(re.findall(r"\d{1,9}", column.name) for column in columns), strict=False):
        if order := counting_order([int(label) for label in labels]):
            return [columns[index] for index in order]
    return columns


def counting_order(labels: list[float]) -> list[int] | None:
    """The positions of the labels in rising order, if they count without a gap from 0 or 1."""
    if sorted(labels) not in [list(range(start, start + len(labels))) for start in (0, 1)]:
        return None
    return sorted(range(len(labels)), key=labels.__getitem__)


def _words(name: str) -> str:
    """`phaseDeg_0` -> `phase deg 0`, leaving dB and GHz whole."""
    spaced = re.sub(r"_|(?<=[a-z]{3})(?=[A-Z\d])", " ", name)
    return spaced.lower().strip(" #")
