"""Tables that focus a whole surface: on given paths, or from one place to another."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import overload

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.progress import Progress
from irs_hw.beams.choosing import nearest_beams, require_cells, stored_beams, takes_only_beams
from irs_hw.beams.farfield import decibels, responses
from irs_hw.beams.places import Place, Places, each, is_one
from irs_hw.beams.quantizer import quantize
from irs_hw.layout import Table, has_cells
from irs_hw.surfaces.cells import flatten, group_counts, per_cell, pool
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry
from irs_hw.tables.grid import MAX_ENTRIES, check_count

_SLACK_STEPS = 1e-6  # 0:0.1:0.3 has 2.9999999999999996 steps.


@overload
def steer(
    plan: Plan, *, frequency_hz: float | None = None, source: Place | None = None, target: Place
) -> list[Table]: ...
@overload
def steer(
    plan: Plan,
    *,
    frequency_hz: float | None = None,
    source: Places | None = None,
    target: Iterable[Place],
) -> list[Entry]: ...
@overload
def steer(
    plan: Plan, *, frequency_hz: float | None = None, source: Iterable[Place], target: Place
) -> list[Entry]: ...
def steer(
    plan: Plan, *, frequency_hz: float | None = None, source: Places | None = None, target: Places
) -> list[Table] | list[Entry]:
    """The tables that send the most from `source` to `target`; for many places, a codebook.

    They are the exact best of all that the boards' states and groups allow. A board with stored
    beams gets the one that aims nearest to the target, and needs no carrier and no source.

    Args:
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        frequency_hz: The carrier.
        source: A Direction or a Point, a list of them, or a Direction whose angles are arrays.
        target: Likewise.

    Returns:
        For two single places, one (rows, columns) table per board, as mounted. Otherwise an
        Entry for each source and target, numbered from 0, for `sweep` or `save_codebook`. Of
        stored beams alone, each that is nearest to some target comes once, as in `stored_codebook`.

    Raises:
        InputError: The carrier is outside a board's band, there are too many beams, or a target
            is out of the stored beams' reach.

    Example:
        >>> import irs_lab as irs
        >>> places = {"source": irs.Direction(-20), "target": irs.Direction(35)}
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     tables = irs.steer(surface.plan, frequency_hz=5.53e9, **places)
        ...     print(irs.flash(surface, tables)[0].status)
        confirmed
    """
    entries = beams(plan, frequency_hz, [] if source is None else each(source), each(target))
    return entries[0].tables if (source is None or is_one(source)) and is_one(target) else entries


def beams(
    plan: Plan,
    frequency_hz: float | None,
    sources: Sequence[Place],
    targets: Sequence[Place],
    progress: Progress | None = None,
) -> list[Entry]:
    """An entry for each pair. The target changes fastest."""
    if takes_only_beams(plan):
        return _nearest_entries(plan, frequency_hz, sources, targets)
    if frequency_hz is None or not sources:
        raise InputError("steering needs the carrier, `frequency_hz=`, and the source.")
    check_count(count := len(sources) * len(targets), plan, "beams")
    entries = []
    for number, (source, target) in enumerate(product(sources, targets)):
        tables = _focused(plan, _paths(plan, frequency_hz, source, target), target)
        entries.append(
            Entry(str(number), tables, source=source, target=target, frequency_hz=frequency_hz)
        )
        if progress:
            progress("steering", number + 1, count)
    return entries


def _focused(plan: Plan, paths: list[ComplexArray], target: Place) -> list[Table]:
    """Boards with stored beams take their nearest, and the others add to that in phase."""
    stored, field = stored_beams(plan), 0j
    fixed = {at: stored[at].table(beam) for at, beam in nearest_beams(plan, target).items()}
    for at, table in fixed.items():
        if has_cells(plan.layouts[at]):
            field += (paths[at] * plan.boards[at].states[table]).sum()
        paths[at] = 0 * paths[at]
    states = [board.states for board in plan.boards]
    tables = per_cell(plan, focus(plan, pool(plan, paths), states, field))
    return [fixed.get(at, table) for at, table in enumerate(tables)]


def _nearest_entries(
    plan: Plan, frequency_hz: float | None, sources: Sequence[Place], targets: Sequence[Place]
) -> list[Entry]:
    """Each has the angles of its beam, which are not quite those that were asked for."""
    if len(sources) > 1:
        raise InputError("stored beams are made for one source. Give one angle for it, or none.")
    if frequency_hz is not None:
        plan.check_band(frequency_hz)
    stored = stored_beams(plan)
    return [
        Entry(
            str(chosen[0]),
            [stored[at].table(beam) for at, beam in enumerate(chosen)],
            source=sources[0] if sources else None,
            target=stored[0].direction(chosen[0]),
            frequency_hz=frequency_hz,
        )
        for chosen in dict.fromkeys(tuple(nearest_beams(plan, one).values()) for one in targets)
    ]


def angle_range(start: float, step: float, stop: float) -> list[float]:
    """As MATLAB's START:STEP:STOP, with the end included."""
    if step == 0 or (steps := (stop - start) / step) < 0:
        raise InputError("the range holds no angle. The step is in the middle: START:STEP:STOP.")
    if steps + _SLACK_STEPS >= MAX_ENTRIES:
        raise InputError(f"the range is over the limit of {MAX_ENTRIES:,} angles.")
    count = math.floor(steps + _SLACK_STEPS) + 1
    angles = [round(start + number * step, 10) + 0.0 for number in range(count)]
    if count > 1 and steps - _SLACK_STEPS <= count - 1:
        angles[-1] = stop + 0.0
    return angles


def gains_db(
    plan: Plan, entries: Sequence[Entry], *, frequency_hz: float, source: Place, target: Place
) -> FloatArray:
    """What each entry sends from `source` to `target`, as `FarField` has it. -> (entries,)."""
    require_cells(plan, "its gain cannot be predicted")
    paths = flatten(_paths(plan, frequency_hz, source, target))

    def field(entry: Entry) -> complex:
        pairs = zip(plan.boards, entry.tables, strict=True)
        return flatten([board.states[table] for board, table in pairs]) @ paths

    return decibels(np.abs(list(map(field, entries))) / paths.size)


def group_loss_db(plan: Plan, *, frequency_hz: float, source: Place, target: Place) -> float:
    """What it costs at `target` that cells switch together, even with continuous phases."""
    paths = _paths(plan, frequency_hz, source, target)
    kept = np.abs(pool(plan, paths)).sum() / np.abs(flatten(paths)).sum()
    return max(0.0, -float(decibels(kept)))


def focus(
    plan: Plan, paths: ComplexArray, states: Sequence[ComplexArray], direct: complex = 0
) -> Table:
    """The groups' states that maximize |direct + paths . reflections|, given each board's."""
    # The quantizer wants equal runs, and boards may differ in size.
    counts = group_counts(plan)
    run = math.gcd(*counts)
    runs = [each for each, count in zip(states, counts, strict=True) for _ in range(count // run)]
    return quantize(paths, runs, direct)


def _paths(plan: Plan, frequency_hz: float, source: Place, target: Place) -> list[ComplexArray]:
    incoming, outgoing = (responses(plan, frequency_hz, place) for place in (source, target))
    return [there * back for there, back in zip(incoming, outgoing, strict=True)]
