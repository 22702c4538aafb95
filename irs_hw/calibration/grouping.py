"""Which rows of a block belong to one state."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_core.readers.rows import Row
from irs_core.readers.text import quoted
from irs_hw.calibration.blocks import Block
from irs_hw.calibration.columns import PARTS, Column, is_angle_in_space, is_condition, words
from irs_hw.calibration.order import counting_order

MAX_GROUPS = 4096

_Key = tuple[str, ...]


@dataclass(frozen=True)
class Group:
    key: _Key
    rows: list[int]
    settings: dict[str, str]


def group_rows(
    block: Block, frequencies_hz: FloatArray | None, key_role: str
) -> tuple[list[str], list[Group]]:
    """The names of the columns that tell the groups apart, and the groups as they stand.

    A column of `key_role` settles it. Without one, the rows of a sweep are told apart by the
    solver's parameters, and any other rows are a group each.
    """
    sweep = frequencies_hz if frequencies_hz is not None and np.ptp(frequencies_hz) else None
    others = [one for one in block.columns if one.name and one.role not in (*PARTS, "frequency")]
    if keys := _named_keys(block, others, key_role, sweep):
        groups = _grouped(block, keys)
        if frequencies_hz is None and (twice := [one for one in groups.values() if one[1:]]):
            raise InputError(
                f"{block.rows[twice[0][1]].place(keys[0].index)}: the table lists a {key_role} "
                "twice, and has no column frequency_hz. Keep one row for each."
            )
    elif sweep is not None:
        keys = _swept_parameters(block, others, sweep)
        groups = _grouped(block, keys)
    else:
        groups = {(str(at),): [at] for at in range(min(len(block.rows), MAX_GROUPS + 1))}
        varying = [column for column in others if len(_grouped(block, [column])) > 1]
        if varying and all(is_angle_in_space(column.name) for column in varying):
            keys = varying
        elif len(groups) <= MAX_GROUPS:
            keys = [column for column in varying if _numbers_states(block, column)][:1]
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"{block.header.source} is over the limit of {MAX_GROUPS:,} {key_role}s. "
            "If its rows are a sweep, name their column frequency_hz."
        )
    return [column.name for column in keys], [
        Group(key, rows, {column.name: _cell(block.rows[rows[0]], column) for column in keys})
        for key, rows in groups.items()
    ]


def _named_keys(
    block: Block, others: list[Column], role: str, sweep: FloatArray | None
) -> list[Column]:
    named = [column for column in others if column.role == role]
    if role == "voltage":
        # Neither a supply's voltage nor a bias current is what the curve runs over.
        named = [one for one in named if len(_grouped(block, [one])) > 1] or named
        named = [one for one in named if one.unit] or named
        if len(named) > 1:
            raise InputError(
                f"{block.header.source}: both {quoted(named[0].name)} and {quoted(named[1].name)} "
                "may be the bias. Keep one of them."
            )
    else:
        # An `index` may only count the rows.
        named.sort(key=_is_index)
        if named and _is_index(named[0]) and sweep is not None:
            named = named if len(_grouped(block, named[:1])) < sweep.size else []
    for column in named[:1]:
        for row in block.rows:
            if not _cell(row, column):
                row.number(column.index)  # Refuses the empty cell.
    return named[:1]


def _numbers_states(block: Block, column: Column) -> bool:
    """Whether its name, as `diode` or `PIN state`, and its numbers, each once, say that it does."""
    is_named = re.search(r"\b(state|bits?|code|diode|pin)$", words(column.name))
    return bool(is_named and counting_order([_cell(row, column) for row in block.rows]))


def _is_index(column: Column) -> bool:
    return words(column.name).startswith("index")


def _swept_parameters(block: Block, others: list[Column], sweep: FloatArray) -> list[Column]:
    """The first columns that together leave no frequency twice in a group."""
    keys: list[Column] = []
    groups = _grouped(block, keys)
    for column in sorted(others, key=lambda one: is_condition(one.name)):
        if all(np.unique(sweep[rows]).size == len(rows) for rows in groups.values()):
            break
        finer = _grouped(block, [*keys, column])
        # A result, unlike a parameter, changes along a sweep.
        if len(finer) > len(groups) and all(np.ptp(sweep[rows]) for rows in finer.values()):
            keys, groups = [*keys, column], finer
    return keys


def _grouped(block: Block, columns: list[Column]) -> dict[_Key, list[int]]:
    groups = defaultdict(list)
    for at, row in enumerate(block.rows):
        groups[tuple(_cell(row, column) for column in columns)].append(at)
    return groups


def _cell(row: Row, column: Column) -> str:
    """Its text, with each number spelled in one way."""
    if column.index >= len(row.fields):
        return ""
    number = row.numbers[column.index]
    return row.fields[column.index] if number is None else f"{number + 0:.12g}"
