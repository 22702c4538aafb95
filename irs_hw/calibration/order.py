"""The order of a table's states."""

import re

from irs_core.errors import InputError
from irs_core.readers.rows import parse_number
from irs_core.readers.text import listed, quoted
from irs_hw.calibration.columns import is_condition, role_of
from irs_hw.calibration.curve import Curve
from irs_hw.calibration.notes import Assumptions

# A spreadsheet's last row, a polarization, and one cell found in two ways.
_NO_STATE = re.compile(r"(?i)total|sum|mean|average|te|tm|sim(ulat\w+)?|meas(ure\w+)?")


def in_state_order(curves: list[Curve], names: list[str], notes: Assumptions) -> list[Curve]:
    """By the numbers in their labels, or in the settings of these names; else as they stand."""
    if conditions := list(filter(is_condition, names)):
        raise InputError(
            f"{notes.source} holds several values of {listed(conditions)}, which are no states of "
            "a cell. Keep one of them, or tell the states apart in a column named state."
        )
    labels = [
        " ".join(curve.settings.get(name, "") for name in names) or curve.label for curve in curves
    ]
    if odd := [label for label in labels if _NO_STATE.fullmatch(label)]:
        raise InputError(
            f"{notes.source}: {quoted(odd[0])} is no state of a cell. Keep only the values "
            "that are, or number the states."
        )
    order = counting_order(labels)
    is_numbered = len(names) == 1 and role_of(names[0]) == "state"
    if is_numbered and not order and None not in map(parse_number, labels):
        raise InputError(f"{notes.source}: the states must be numbered from 0 or 1, without a gap.")
    if order:
        curves, labels = [curves[at] for at in order], [labels[at] for at in order]
    is_plain = (order and (is_numbered or not names)) or list(map(str.lower, labels)) == [
        "off",
        "on",
    ]
    if any(labels) and not is_plain:
        by = f"{listed(names)} = " if names else ""
        notes.add(f"taking {by}{listed(labels)} as the states 0 to {len(labels) - 1}.")
    return curves


def counting_order(labels: list[str]) -> list[int] | None:
    """The positions of the labels in rising order, if a number in each counts from 0 or 1."""
    numbers = [re.findall(r"\d{1,9}(?:\.\d+)?", label) for label in labels]
    for texts in zip(*numbers, strict=False):
        readings = [list(map(float, texts))]
        if not "".join(texts).strip("01"):
            readings.append([int(text, 2) for text in texts])
        for values in readings:
            if min(values) in (0, 1) and sorted(values) == [
                min(values) + n for n in range(len(values))
            ]:
                return sorted(range(len(values)), key=values.__getitem__)
    return None
