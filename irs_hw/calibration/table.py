"""Curves from a table, whose states may lie in its rows, its columns or its blocks."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_core.readers.sheets import read_rows
from irs_core.readers.text import listed
from irs_hw.calibration.blocks import Block, split_blocks
from irs_hw.calibration.columns import Column
from irs_hw.calibration.curve import Curve, varying_settings
from irs_hw.calibration.grouping import group_rows
from irs_hw.calibration.notes import Assumptions
from irs_hw.calibration.parts import labels_of, partners, phased_ports, reflection_columns
from irs_hw.calibration.values import read_values

MAX_TRACES = 1 << 16

_KEY_COLUMNS = {"state": "state", "voltage": "voltage_v"}


@dataclass(frozen=True)
class StatesTable:
    curves: list[Curve]
    keys: list[str]
    """The names of the settings that tell the curves apart."""
    column_names: set[str]
    notes: Assumptions


@dataclass(frozen=True)
class _Trace:
    """What one column holds for one group of rows."""

    column: Column
    values: FloatArray
    frequencies_hz: FloatArray | None


def read_table(
    path: Path, key_role: str, frequency_hz: float | None, s_parameter: str | None
) -> StatesTable:
    """A curve for each state or voltage, as they stand. `key_role` says which is wanted."""
    notes = Assumptions(str(path))
    wanted = (
        f"a table as text or .xlsx, with columns such as {_KEY_COLUMNS[key_role]} and phase_deg"
    )
    blocks = split_blocks(read_rows(path, wanted), str(path))
    columns = [column for block in blocks for column in block.columns]
    chosen = {column.name for column in reflection_columns(columns, s_parameter, notes)}
    traces: dict[object, list[_Trace]] = defaultdict(list)
    settings: dict[object, dict[str, str]] = {}
    used = {"", *chosen, *(one.name for one in columns if one.role == "frequency")}
    count = 0
    for block in blocks:
        if not (parts := [column for column in block.columns if column.name in chosen]):
            continue
        frequencies = _frequencies(block, notes)
        key_names, groups = group_rows(block, frequencies, key_role)
        if (count := count + len(groups) * len(parts)) > MAX_TRACES:
            raise InputError(f"{path} is over the limit of {MAX_TRACES:,} traces. Export fewer.")
        used.update(key_names)
        values = [read_values(block, column, notes) for column in parts]
        for group in groups:
            key = (*block.parameters.items(), group.key)
            settings[key] = block.parameters | group.settings
            at = None if frequencies is None else frequencies[group.rows]
            for column, numbers in zip(parts, values, strict=True):
                traces[key].append(_Trace(column, numbers[group.rows], at))

    if len({frozenset(one.column.role for one in found) for found in traces.values()}) > 1:
        raise InputError(f"{path}: a run lacks a trace. Export the same traces for each.")
    curves = []
    for run, found in traces.items():
        side_by_side = _curves(_joined(found, frequency_hz, notes), settings[run], notes)
        if len(traces) > 1 and len(side_by_side) > 1 and not found[0].column.settings:
            raise InputError(
                f"{path} has several phase columns for each of several states: "
                f"{listed([one.column.name for one in found])}. Keep "
                "one phase column, or give one row per frequency, in a column frequency_hz."
            )
        curves += side_by_side
    if unused := list(dict.fromkeys(one.name for one in columns if one.name not in used)):
        notes.add(f"not using the column {listed(unused)}.")
    if not s_parameter:
        taken = {one.ports for one in columns if one.name in chosen}
        others = tuple(ports for ports in phased_ports(columns) if ports not in taken)
        curves = [replace(one, passed_over=others) for one in curves]
    names = {column.name for column in columns}
    return StatesTable(curves, varying_settings(curves), names, notes)


def _frequencies(block: Block, notes: Assumptions) -> FloatArray | None:
    found = [read_values(block, one, notes) for one in block.columns if one.role == "frequency"]
    if any(not np.allclose(other, found[0], rtol=1e-12) for other in found):
        raise InputError(
            f"{notes.source} has frequency columns that differ. Give one file per state."
        )
    return found[0] if found else None


def _joined(traces: list[_Trace], frequency_hz: float | None, notes: Assumptions) -> list[_Trace]:
    """Where there is a column for each frequency, the sweeps that they make up."""
    named = {one.column.named_hz for one in traces if one.frequencies_hz is None}
    if len(named - {None}) < 2:
        for only in filter(None, named):
            if frequency_hz and not np.isclose(only, frequency_hz):
                notes.add(f"using its values for {only:g} Hz at {frequency_hz:g} Hz.")
        return traces
    sweeps = defaultdict(list)
    for trace in traces:
        sweeps[trace.column.role, trace.column.label].append(trace)
    return [
        _Trace(
            sweep[0].column,
            np.concatenate([one.values for one in sweep]),
            np.array([one.column.named_hz or 0 for one in sweep]),
        )
        for sweep in sweeps.values()
    ]


def _curves(traces: list[_Trace], settings: dict[str, str], notes: Assumptions) -> list[Curve]:
    """A curve for each phase or real part."""
    firsts = [one for one in traces if one.column.role in ("phase", "real")]
    seconds = [one for one in traces if one.column.role in ("magnitude", "imaginary")]
    columns = [one.column for one in firsts]
    if seconds:
        seconds = [seconds[at] for at in partners(columns, [one.column for one in seconds], notes)]
    else:
        seconds = [replace(one, values=np.ones(one.values.size)) for one in firsts]
    curves = []
    for first, second, label in zip(firsts, seconds, labels_of(columns), strict=True):
        if not np.array_equal(first.frequencies_hz, second.frequencies_hz):  # type: ignore[arg-type]
            raise InputError(
                f"{notes.source}: {listed([first.column.name, second.column.name])} are at "
                "different frequencies. Export them from one sweep."
            )
        if first.column.role == "real":
            reflection = first.values + 1j * second.values
        else:
            reflection = second.values * np.exp(1j * first.values)
        known = settings | first.column.settings
        curves.append(
            Curve(notes.source, reflection, first.frequencies_hz, label, known, first.column.name)
        )
    return curves
