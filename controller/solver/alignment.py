"""Tuning cells to a user: MRT and phase alignment in turn, equations (17) and (19).

With aligned phases a user receives |direct . w| + the sum over cells of |tile_user| |bs_tile . w|,
a function of the beam w alone. So the rounds here move only the user's row, whose conjugate is its
beam; phases follow at the end. Shapes are for B sets of n cells, each tuned to P users by itself.
"""

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

# Constants that meet small arrays are arrays too, since NumPy takes twice as long over a scalar.
TINY = np.array(1e-30, np.complex64)
"""Keeps 0/0 away from cells and links that carry nothing."""

_FAINT = np.array(1e-20, np.float32)  # Like TINY, but a strength divided by it stays finite.
_HALF = np.array(0.5, np.complex64)

# Tolerances for `climb`. A beam that nothing holds crosses plateaus, and needs the fine one.
COARSE, FINE = 4e-4, 2e-5

_FEW_CELLS = 2**10  # For so few, NumPy's calls take the time, and a second start is almost free.
_COMPARED_CELLS = 2**15
_POWER_STEPS = 30
_BRIGHT_ENOUGH = 4e-3


def climb(
    cells: ComplexArray,
    strength: FloatArray,
    direct: ComplexArray,
    rows: ComplexArray,
    rounds: int,
    tolerance: float,
    after: int = 0,
) -> ComplexArray:
    """Better `rows`, until about `tolerance` of their sum rate is left to gain. -> (B, P, M).

    `cells` (B, n, M) leads from the antennas to the cells, and users hear those with `strength`
    (B, P, n). Plain alternation crawls in rich scattering, so the steps have momentum. `after`
    says how many rounds `rows` have had already.
    """
    snr = power(rows)[..., None]
    enough, weight = tolerance * np.log1p(snr).sum(), np.reciprocal(snr + 1)
    ahead, towards = rows, cells.swapaxes(1, 2)
    for done in range(after + 1, after + rounds + 1):
        incident = ahead.conj() @ towards
        size = np.abs(incident)
        size += _FAINT
        np.conjugate(incident, out=incident)
        incident *= np.divide(strength, size, out=size)
        before, rows = rows, incident @ cells + direct
        step = rows - ahead
        # The rate that this step gained. The longer it has taken, the more such steps will follow.
        if np.vdot(step, step * weight).real * done <= enough:
            break
        ahead = _look_ahead(rows, step, before, done)
    return rows


def search(
    cells: ComplexArray,
    strength: FloatArray,
    direct: ComplexArray,
    rounds: int,
    tolerance: float,
    *,
    thorough: bool = False,
) -> ComplexArray:
    """`climb` from the cells' brightest beam.

    There can be several peaks, so it also starts from the direct link's, if that is cheap or it is
    to be `thorough`.
    """
    beams = brightest(cells, beams_for(cells[:, :1]), min(4 * rounds, _POWER_STEPS))
    gain, rows = vecdot(strength, np.abs(beams @ cells.swapaxes(1, 2))), beams.conj()
    rows = direct + (gain * unit_phasors(vecdot(rows, direct)))[..., None] * rows
    if strength.size > _FEW_CELLS and not thorough:
        return climb(cells, strength, direct, rows, rounds, tolerance)
    other = beams_for(direct).conj() * np.sqrt(power(rows))[..., None]
    strength, direct = np.tile(strength, (2, 1)), np.tile(direct, (2, 1))
    both = climb(cells, strength, direct, np.concatenate([rows, other], axis=1), rounds, tolerance)
    rows, other = np.split(both, 2, axis=1)
    return np.where((power(rows) > power(other))[..., None], rows, other)


def rounds_for(cells: int) -> int:
    """How many rounds to spend on comparing candidates that have so many cells in all.

    Few cells take little time, and with few cells luck decides most.
    """
    return min(max(_COMPARED_CELLS // cells, 3), 12)


def brightest(cells: ComplexArray, beams: ComplexArray, steps: int = _POWER_STEPS) -> ComplexArray:
    """From `beams` (B, 1, M) to those that put most power on the cells, or nearly.

    A power iteration, since the cost of an exact eigenvector grows faster than n times M.
    """
    ahead, towards = beams, cells.swapaxes(1, 2)
    for done in range(1, steps + 1):
        before, beams = beams, beams_for((ahead @ towards).conj() @ cells)
        step = beams - ahead
        if np.vdot(step, step).real * done <= _BRIGHT_ENOUGH * len(cells):
            break
        ahead = _look_ahead(beams, step, before, done)
    return beams


def _look_ahead(
    reached: ComplexArray, step: ComplexArray, before: ComplexArray, done: int
) -> ComplexArray:
    """Where the next step starts: a little further on, and with Nesterov's growing momentum."""
    ahead = reached + step * _HALF
    return ahead if done == 1 else ahead + (reached - before) * (1 - 1 / done)


def beams_for(rows: ComplexArray) -> ComplexArray:
    """Unit-norm MRT beams, equation (17). A row of zeros gets a beam of equal entries."""
    wide = rows.astype(complex)  # No square of a single overflows or vanishes in a double.
    wide += 1e-100
    wide *= power(wide)[..., None] ** -0.5
    return wide.astype(np.complex64).conj()


def _vecdot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left.conj()[..., None, :] @ right[..., None])[..., 0, 0]


vecdot = getattr(np, "vecdot", _vecdot)  # NumPy 1 has none.


def power(rows: ComplexArray) -> FloatArray:
    """The squared norm along the last axis."""
    return vecdot(rows, rows).real


def unit_phasors(values: ComplexArray) -> ComplexArray:
    """values / |values|, and 1 where there is no phase to keep."""
    values = values + TINY
    values *= np.reciprocal(np.abs(values))
    return values


def align(weights: ComplexArray, offset: ComplexArray) -> ComplexArray:
    """Reflections that bring every cell into phase with `offset`, equation (19)."""
    return unit_phasors(weights).conj() * np.exp(1j * np.angle(offset))[..., None]
