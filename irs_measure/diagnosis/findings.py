"""From a record of random tables to findings. These functions touch no board."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_hw.surfaces.cells import group_counts, per_cell
from irs_hw.surfaces.plan import Plan
from irs_measure.diagnosis import order as orders
from irs_measure.diagnosis.bands import with_inverted_bands
from irs_measure.diagnosis.cells import INVERTED, STUCK, UNSURE, is_smooth, with_wrong_bits
from irs_measure.diagnosis.fitting import fit_response
from irs_measure.diagnosis.latch import misses_writes
from irs_measure.diagnosis.response import MeasuredPaths, Response
from irs_measure.diagnosis.result import CellAddress, Findings
from irs_measure.diagnosis.states import MAX_VARIANCE, Sense, compare
from irs_measure.learning.fitting import observations
from irs_measure.learning.units import Units
from irs_measure.meters.meter import lift_nulls
from irs_measure.record import Record
from irs_measure.tuning.check import METER_STAGE

_LEAST_EXPLAINED = 0.15  # A fit of pure noise seems to explain less.
_DEAD_SHARE = 0.03  # Of another board's power for each cell: 15 dB less is no matter of place.
_NOISE_ONLY = 3.0  # The mean significance of a board's paths; noise alone gives 2.
_NOISE_DOUBT = 0.25  # How far the estimate of the noise may be off.
_REPEATABILITY = 3  # How many times less a table must differ from itself than from another.
_LEAST_UNITS = 8  # Fewer cannot predict each other.
_NEARLY_HALF = 1 / 3
_MOST_LISTED = 8
_OFF_SPECULAR = "20 degrees or more from the specular direction, both sideways and in height"


@dataclass
class _BoardFindings:
    verdicts: IntArray  # For each unit.
    order: str = orders.AS_DESCRIBED
    states: ComplexArray | None = None
    faults: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


def examine(record: Record, plan: Plan, sights: Sequence[ComplexArray] = ()) -> Findings:
    """`sights` has each user's line of sight by way of each unit, if the places are known."""
    units, counts = Units(plan), group_counts(plan)
    tables = np.split(units.from_cells(record.tables), np.cumsum(counts)[:-1], axis=1)
    responses = [
        fit_response(tables, observed, [one.states for one in plan.boards])
        for observed in observations(record)
    ]
    seeing = {user: one for user, one in enumerate(responses) if _follows_tables(one)}
    boards = [_BoardFindings(np.full(count, UNSURE)) for count in counts]
    faults: list[str] = []
    assumed: list[str] = []
    if seeing:
        assumed += _notes_on_users(record, responses, seeing)
        boards = [_examine_board(units, board, seeing, sights) for board in range(len(counts))]
    elif _tables_repeat(record):
        assumed.append(
            "nothing is checked: the readings change with the tables, but could not be fitted. "
            "Take more of them, and keep the room still."
        )
    else:
        faults.append(_nothing_follows(record))
    for number, one in enumerate(boards):
        faults += [f"board {number}: {words}" for words in one.faults]
    assumed += _merged([one.assumed for one in boards])
    grids = per_cell(plan, np.concatenate([one.verdicts for one in boards]))
    return Findings(
        stuck=_cells(grids, STUCK),
        inverted=_cells(grids, INVERTED),
        unsure=_cells(grids, UNSURE),
        order=[one.order for one in boards],
        states=[one.states for one in boards],
        faults=faults,
        assumed=assumed,
        explained=[one.explained for one in responses],
        plan=plan,
        record=record,
    )


def _examine_board(
    units: Units, board: int, responses: dict[int, Response], sights: Sequence[ComplexArray]
) -> _BoardFindings:
    plan, aperture = units.plan, units.apertures[board]
    dead = [user for user, one in responses.items() if _is_dead(plan, board, one)]
    views = {user: one.paths(board) for user, one in responses.items() if user not in dead}
    views = {user: one for user, one in views.items() if _rises_above_noise(one)}
    if dead and not views:
        fault = "it does not follow its tables. Check its latch, its power and its cable."
        note = "the antennas see it about as well as the other boards."
        return _BoardFindings(np.full(aperture.size, STUCK), faults=[fault], assumed=[note])
    if not views:
        note = "too little of it reaches the meter to judge it. Aim at it, or take more readings."
        return _BoardFindings(np.full(aperture.size, UNSURE), assumed=[note])

    users = sorted(views, key=lambda user: -views[user].significance.mean())
    user, response = users[0], responses[users[0]]
    sets = orders.candidates(plan, board)
    seen = [views[one] for one in users]
    images, verdicts, is_open = orders.smoothest(sets, aperture, seen)
    if aperture.size < _LEAST_UNITS:
        images, verdicts = sets[0], np.full(aperture.size, UNSURE)
    else:
        verdicts, seen = with_inverted_bands(aperture, seen, verdicts, images[0].units)
        if response.states[board].size > 2:
            verdicts = with_wrong_bits(verdicts, response, board)
    placed = None
    if sights and is_smooth(verdicts):
        sight = np.split(sights[user], np.cumsum(group_counts(plan))[:-1])[board]
        placed = orders.by_places(images, seen[0], sight, uses_phase=response.uses_phase)
    order = placed.order if placed else images[0]
    found = _BoardFindings(verdicts[order.units.ravel()], order.words)
    if order.words != orders.AS_DESCRIBED:
        doubt = "" if order is images[0] else " That holds if the antennas stand where was said."
        found.faults.append(f"its cells run {order.words}.{doubt}")
    if misses_writes(response, board):
        found.faults.append(
            "readings often show the table before. Its latch misses writes, or else the cells or "
            "the meter are slow: try `settle_s=`."
        )
    found.faults += _cell_faults(plan, board, found.verdicts)
    if np.mean(verdicts == INVERTED) > _NEARLY_HALF:
        found.assumed.append(
            "the part that is named is the inverted one, and not the rest: both read the same."
        )
    found.assumed += _notes_on_order(found, is_open, placed, bool(sights), response.uses_phase)
    if plan.layouts[board].group != (1, 1):
        found.assumed.append("the cells of a group are all sound or all faulty.")
    _measure_states(found, plan, board, response, placed.conjugate if placed else None)
    return found


def _follows_tables(response: Response) -> bool:
    return response.explained > _LEAST_EXPLAINED and any(
        _rises_above_noise(response.paths(board)) for board in range(len(response.tables))
    )


def _rises_above_noise(paths: MeasuredPaths) -> bool:
    by_chance = 8 / np.sqrt(paths.values.size)  # Four standard deviations of the mean.
    return bool(paths.significance.mean() > _NOISE_ONLY + by_chance)


def _is_dead(plan: Plan, board: int, response: Response) -> bool:
    """Only beside a board that shows what a live one would give."""
    powers, noises = np.empty((2, len(plan.boards)))
    for number, layout in enumerate(plan.layouts):
        values, variances = response.paths(number)
        scale = np.prod(layout.group) ** 2
        powers[number], noises[number] = np.mean(values.real**2) / scale, variances[0] / scale
    at_most = max(powers[board] - noises[board], 0) + _NOISE_DOUBT * noises[board]
    is_quiet = powers[board] < _NOISE_ONLY * noises[board]
    return bool(is_quiet and at_most < _DEAD_SHARE * np.max(powers - noises))


def _measure_states(
    found: _BoardFindings, plan: Plan, board: int, response: Response, conjugate: bool | None
) -> None:
    """`conjugate` says whether a fit of powers gave the conjugate states, if that is known."""
    described = plan.boards[board]
    if described.states.size == 2:
        found.states = described.states
        found.assumed.append(
            "the two states are as described, and not swapped: any two give the same readings."
        )
    elif (variance := response.state_variance(board)) > MAX_VARIANCE:
        found.assumed.append("the states are as described: the readings are too noisy to tell.")
    else:
        states = response.states[board].conj() if conjugate else response.states[board]
        sense: Sense = "phase" if response.uses_phase else "open" if conjugate is None else "places"
        found.states, fault, reference = compare(states, variance, described, sense)
        saves = "the measured ones."
        if sense == "open":
            saves = (
                "them or their mirror image, which power alone cannot tell apart. Both serve to "
                "tune by power, but the wrong one steers elsewhere."
            )
        found.faults += [f"{fault} `states_out=` saves {saves}"] * bool(fault)
        found.assumed.append(
            f"the states' phases and magnitudes hold if {reference}. State 0 keeps its described "
            "phase, and the largest magnitude is the described one."
        )
        if sense == "open":
            found.assumed.append(
                "the states' phases run the way that is nearer to the described one: power alone "
                "cannot tell. A meter with a phase can, and so can the antennas' places, with a "
                "receiver far from the specular direction."
            )
        elif sense == "places":
            found.assumed.append(
                "the states' phases run the way that the antennas' places say, which holds if the "
                "order is no mirror image."
            )


def _cell_faults(plan: Plan, board: int, verdicts: IntArray) -> Iterator[str]:
    layout = plan.layouts[board]
    cells = layout.per_cell(verdicts.astype(np.uint8).reshape(layout.group_grid))
    for verdict, word in (STUCK, "stuck"), (INVERTED, "inverted"):
        found = cells == verdict
        left = found.copy()
        for name, lines, rest in ("row", found, left), ("column", found.T, left.T):
            whole = np.flatnonzero(lines.all(axis=1) & rest.any(axis=1))
            if whole.size and lines.shape[1] > 1:
                yield f"{word} from end to end: {_listed(name, whole.tolist())}."
                rest[whole] = False
        if single := [tuple(one) for one in np.argwhere(left).tolist()]:
            yield f"{word}: {_listed('cell', single)}."


def _listed(name: str, things: Sequence[object]) -> str:
    more = len(things) - _MOST_LISTED
    listed = ", ".join(map(str, things[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
    return f"{name}{'s' * (len(things) > 1)} {listed}"


def _notes_on_order(
    found: _BoardFindings,
    is_open: bool,
    placed: orders.Placed | None,
    has_places: bool,
    uses_phase: bool,
) -> Iterator[str]:
    if not is_smooth(found.verdicts):
        yield (
            "most cells, and so their order, are not checked: their paths are noisy or not smooth. "
            "Try more readings, a line of sight and a weaker direct path; or see `irs wiring`."
        )
    elif is_open:
        yield (
            "the order of cells could not be judged from here: another, such as a snake, fits as "
            f"well. Run again with the receiver {_OFF_SPECULAR}."
        )
    elif placed and placed.is_open:
        yield (
            "the order is no mirror image: from these places one fits as well. To check that, run "
            f"again with the receiver {_OFF_SPECULAR}."
        )
    elif placed and not uses_phase:
        yield "it is not turned by half: power alone can hardly tell."
    elif has_places and not placed:
        yield (
            "the order of cells could not be judged: the paths fit the antennas' places in no "
            "order that was tried. Check the places and the line of sight; or see `irs wiring`."
        )
    elif not has_places:
        yield (
            "the order is no mirror image, and not transposed. To check that, give `transmitter=`, "
            "the receivers' places and `frequency_hz=`."
        )


def _notes_on_users(
    record: Record, responses: list[Response], seeing: dict[int, Response]
) -> Iterator[str]:
    for user, one in enumerate(responses):
        whose = f"user {user}'s" if len(responses) > 1 else "the"
        has_phase = record.amplitude is not None and not np.isnan(record.amplitude[:, user]).any()
        if user not in seeing:
            yield f"{whose} readings do not follow the tables, and were left out."
        elif has_phase and not one.uses_phase:
            yield f"the phase of {whose} readings wanders, so only their power was used."


def _tables_repeat(record: Record) -> bool:
    """Whether tables that were read again gave the same, while different ones did not."""
    levels = lift_nulls(record.mean_dbm)
    again = np.flatnonzero(record.stage == METER_STAGE)
    first = [(record.tables == record.tables[at]).all(axis=1).argmax() for at in again]
    if not first:
        return False
    same, different = np.abs(levels[again] - levels[first]), np.abs(np.diff(levels, axis=0))
    return bool((_REPEATABILITY * np.median(same, axis=0) < np.median(different, axis=0) - 1).any())


def _nothing_follows(record: Record) -> str:
    spread_db = lift_nulls(record.mean_dbm).std(axis=0).max()
    confirmed = ", which a read-back does not show" * (set(record.status) == {"confirmed"})
    return (
        f"the readings do not follow the tables; they scatter by {spread_db:.1f} dB. Either the "
        f"latch is dead{confirmed}, or the meter does not see the surface above its noise and the "
        "direct path. If a metal plate before the surface changes the level, suspect the board."
    )


def _merged(notes: list[list[str]]) -> Iterator[str]:
    """Each note once, with its boards unless it holds for all."""
    for note in dict.fromkeys(note for own in notes for note in own):
        boards = [board for board, own in enumerate(notes) if note in own]
        yield f"{_listed('board', boards)}: " * (len(boards) < len(notes)) + note


def _cells(grids: Sequence[IntArray], verdict: int) -> list[CellAddress]:
    return [
        (board, row, column)
        for board, grid in enumerate(grids)
        for row, column in np.argwhere(grid == verdict).tolist()
    ]
