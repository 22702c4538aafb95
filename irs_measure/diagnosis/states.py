"""What a board's states reflect, beside what its description says.

Readings give the states only up to a common factor, which the paths take, and a common offset,
which the direct path takes. Tuning needs no more. Phases and magnitudes need a reference.
"""

from typing import Literal, NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_hw.surfaces.plan import Tile
from irs_measure.diagnosis.response import standardized

MAX_VARIANCE = 0.03
"""Of states of variance 1, for them to count as measured: an error of 7 degrees."""

_AGREEMENT = 0.05  # States whose misfit is less than this lose under 0.25 dB.
_FAULTY_LOSS_DB = 1.0
_FAULTY_LOSS_FROM_IDEAL_DB = 2.5  # Real states are uneven, and ideal ones claim no better.
_MOST_TURNS = 16  # That are tried in matching states to described ones.
# Of a circle that counts: how far its radii spread, and how large it is beside the states' spread.
_RADIUS_SPREAD = 0.25
_LARGEST_RADIUS = 4.0
_MOST_LISTED = 8

Sense = Literal["phase", "places", "open"]
"""What tells which way the states run: the meter's phase, the antennas' places, or nothing."""

_OTHER_CAUSE = {
    "phase": "the meter's phase does",
    "places": "its cells or the antennas' places are a mirror image",
}


class MeasuredStates(NamedTuple):
    reflections: ComplexArray
    fault: str  # "" if they agree well enough with the described ones.
    reference: str  # What was assumed for their offset.


def compare(states: ComplexArray, variance: float, board: Tile, sense: Sense) -> MeasuredStates:
    """From states of mean 0 and variance 1, each with an error of that `variance`."""
    described = standardized(board.states)
    if sense == "open" and _misfit(states.conj(), described) < _misfit(states, described):
        states = states.conj()
    acts_as = _matching(states, described)
    misfit, remaining = _misfit(states, described), _misfit(states, described[acts_as])
    is_certain = misfit > _AGREEMENT + 4 * variance
    loss_db = -10 * np.log10(max(1 - misfit + variance, 0.01))
    cost = f"Steering loses {'about' if loss_db < 20 else 'at least'} {loss_db:.0f} dB by that."
    fault = ""
    if is_certain and sense != "open" and _misfit(states.conj(), described) < misfit / 3:
        fault = f"its states run the other way round, or else {_OTHER_CAUSE[sense]}. {cost}"
    elif is_certain and remaining < misfit / 4:
        swaps = _swaps(acts_as)
        if sense == "open":
            swaps += f"; or, in the mirror image, {_swaps(_matching(states.conj(), described))}"
        fault = f"its states are out of order: {swaps}. {cost}"
    elif is_certain and loss_db > (
        _FAULTY_LOSS_DB if board.measured else _FAULTY_LOSS_FROM_IDEAL_DB
    ):
        fault = (
            f"its states are not those that were {'given' if board.measured else 'assumed'}. {cost}"
        )

    centre = None if board.measured and remaining < _AGREEMENT else _centre(states, variance)
    reference = "they lie on a circle about zero"
    if centre is None:
        gain = np.vdot(described[acts_as], states) / states.size
        centre = -gain * board.states.mean() / (board.states.std() or 1)
        reference = "their mean is that of the described states"
    reflections = (states - centre) * np.exp(1j * np.angle(board.states[0] / (states[0] - centre)))
    return MeasuredStates(
        reflections * np.abs(board.states).max() / np.abs(reflections).max(), fault, reference
    )


def agree(first: ComplexArray, second: ComplexArray) -> bool:
    return _misfit(standardized(first), standardized(second)) < _AGREEMENT


def _misfit(first: ComplexArray, second: ComplexArray) -> float:
    """The share of the variance of one that no multiple of the other explains."""
    return float(1 - np.abs(np.vdot(first, second) / first.size) ** 2)


def _matching(states: ComplexArray, described: ComplexArray) -> IntArray:
    """The described state that each one acts as. Of equally good ways, that which moves fewest."""
    from scipy.optimize import linear_sum_assignment

    numbers = np.arange(states.size)
    ways = [numbers]
    for kept in numbers[:: -(-states.size // _MOST_TURNS)]:
        turned = described * np.exp(1j * np.angle(states[kept] * described[kept].conj()))
        ways.append(linear_sum_assignment(np.abs(states[:, None] - turned) ** 2)[1])
    misfits = [_misfit(states, described[one]) for one in ways]
    good = [one for one, misfit in zip(ways, misfits, strict=True) if misfit < min(misfits) + 0.01]
    return min(good, key=lambda one: np.count_nonzero(one != numbers))


def _swaps(acts_as: IntArray) -> str:
    moved = np.flatnonzero(acts_as != np.arange(acts_as.size))
    if moved.size == 2:
        return f"states {moved[0]} and {moved[1]} are swapped"
    listed = ", ".join(f"{state} acts as {acts_as[state]}" for state in moved[:_MOST_LISTED])
    return f"state {listed}{', and so on' * (moved.size > _MOST_LISTED)}"


def _centre(states: ComplexArray, variance: float) -> complex | None:
    """That of the circle through them, by Kasa's least squares; None if they lie on none."""
    if 1 - abs(np.mean(states**2)) < 4 * variance:  # They lie on a line, but for their errors.
        return None
    terms = np.column_stack([2 * states.real, 2 * states.imag, np.ones(states.size)])
    centre = complex(*np.linalg.lstsq(terms, np.abs(states) ** 2, rcond=None)[0][:2])
    radii = np.abs(states - centre)
    is_circle = radii.std() < _RADIUS_SPREAD * radii.mean() and radii.mean() < _LARGEST_RADIUS
    return centre if is_circle else None
