"""A column's numbers, in radians, hertz or as a linear magnitude."""

import math
import re

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_core.readers.rows import parse_number
from irs_core.readers.text import quoted
from irs_hw.calibration.blocks import Block
from irs_hw.calibration.columns import FACTORS, Column, unit_of
from irs_hw.calibration.notes import Assumptions

_MAX_DB = 300
_MAX_VALUE = 1e15
_EXAMPLES = {"phase": "phase_deg", "magnitude": "magnitude_db", "frequency": "frequency_hz"}
_SPELLED = {"deg": "degrees", "db": "dB", "linear": "linear units", "hz": "Hz"}
_SCALED = {
    "deg": r"\bmdeg\b",
    "rad": r"(?i)/ ?(pi\b|π)|(?<![\d-])(\bpi|π)\W{0,2}rad|\[mrad\]",
    "linear": r"\^ ?2|\*\* ?2|²|%|\[[mu]\]|\bmU\b",
}
_WITH_UNIT = re.compile(r"(?i)(.*?\d) ?(°|deg|rad|db|[kmg]?hz)")


def read_values(block: Block, column: Column, notes: Assumptions) -> FloatArray:
    values, stated = _numbers(block, column)

    def refuse(wrong: np.ndarray, message: str) -> None:
        for at in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{block.rows[at].place(column.index)}: {message.format(values[at])}")

    refuse(np.abs(values) > _MAX_VALUE, "{:g} is no measured value. Mend it or remove its row.")
    if column.role not in _EXAMPLES:
        return values
    unit = stated or _assumed_unit(block, column, values, notes)
    if re.search(_SCALED.get(unit, "(?!)"), column.name):
        raise InputError(
            f"{block.header.place(column.index)}: {quoted(column.name)} is scaled or squared. "
            f"Give it in plain units, as {_EXAMPLES[column.role]}."
        )
    if unit == "db":
        refuse(np.abs(values) > _MAX_DB, "{:g} dB is not a reflection's magnitude.")
        return 10 ** (values / 20)
    if unit == "linear":
        refuse(values < 0, "a linear magnitude cannot be {:g}. Is it in dB?")
    return values * FACTORS[unit]


def _numbers(block: Block, column: Column) -> tuple[FloatArray, str | None]:
    """The numbers and their unit, which each cell may state too, as in `10°`."""
    unit, numbers = column.unit, []
    for row in block.rows:
        found = None
        if column.index < len(row.fields) and row.numbers[column.index] is None:
            found = _WITH_UNIT.fullmatch(row.fields[column.index][:80])
        own = unit_of(found[2], column.role) if found else None
        if found and own and unit in (None, own) and (number := parse_number(found[1])) is not None:
            unit = own
        else:
            number = row.number(column.index)
        numbers.append(number)
    return np.array(numbers), unit


def _assumed_unit(block: Block, column: Column, values: FloatArray, notes: Assumptions) -> str:
    """Some exports of S-parameters state no units, and their users cannot choose the names."""
    unit = None
    if any(one.ports for one in block.columns):
        if column.role == "frequency" and values.max() >= 1e6:
            unit = "hz"
        elif column.role == "magnitude" and values.max() <= 1.5:
            unit = "db" if values.min() < 0 else "linear" if values.max() > 0.1 else None
        elif column.role == "phase":
            is_cst_or_librevna = re.search(r"(\[|_|_Unwrapped )Phase\]?$", column.name)
            unit = "deg" if is_cst_or_librevna or np.abs(values).max() > 2 * math.pi else None
    if not unit:
        raise InputError(
            f"{block.header.place(column.index)}: {quoted(column.name)} states no unit. "
            f"Name it as in {_EXAMPLES[column.role or '']}."
        )
    notes.add(f"taking a {column.role} that states no unit to be in {_SPELLED[unit]}.")
    return unit
