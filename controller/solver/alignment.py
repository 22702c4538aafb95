"""Alternating optimization of a user's beam and its cells' phases, equations (17) and (19).

A user's *row* (M,) is its effective channel: the direct link plus the paths through its cells. The
MRT beam is the row's conjugate. With phases aligned to a beam w, the user receives
|direct . w| + the sum over cells of |tile_user| |bs_tile . w|, a function of w alone. So the
iteration keeps only the row, and the phases are computed once at the end.

Shapes are for B sets of n cells, each tuned separately to each of P users.
"""

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

# A limit on time, for Rayleigh fading without a direct link. Half as many cost 0.2% of the rate.
MAX_ITERATIONS = 60

# Enough to rank tiles and sets. Half as many cost 0.2% of the rate; ranking them fully converged
# gains next to nothing, and takes 8 times as long.
COMPARISON_ITERATIONS = 6

# Tuned. Convergence can be slow for a while and then resume, so 4e-4 costs 0.4% of the rate.
_TOLERANCE = 2e-5

# Tuned. Without it, a low SNR costs 0.1% of the rate; without the momentum, 0.3%.
_OVER_RELAXATION = 0.5

# Tuned. Up to this size a second start takes little time, and gains 0.1% of the rate. Above it,
# it takes up to 3 times as long.
_MAX_CELLS_FOR_TWO_STARTS = 2**10

# A limit on time, for close eigenvalues. A limit of 6 costs 0.15% of the rate.
_MAX_POWER_ITERATIONS = 30

# Tuned, as a squared distance between unit beams. Never stopping early costs 2 ms on `lab`.
_POWER_TOLERANCE = 4e-3

# Avoids 0/0 for a link that carries nothing. It is far below any amplitude that counts.
_TINY = 1e-30

# The same for a divisor: a magnitude of up to 1e18, divided by it, still fits single precision.
_TINY_DIVISOR = 1e-20


def alternate(
    bs_cells: ComplexArray,
    magnitudes: FloatArray,
    direct: ComplexArray,
    rows: ComplexArray,
    iterations: int,
    tolerance: float = _TOLERANCE,
) -> ComplexArray:
    """Improve `rows` by MRT and phase alignment in turn, with Nesterov momentum.

    Args:
        bs_cells: From each antenna to each cell, (B, n, M).
        magnitudes: Of the link from each cell to each user, (B, P, n).
        direct: From each antenna to each user, (B, P, M) or (P, M).
        rows: Where to start, (B, P, M).
        iterations: The most to run.
        tolerance: Stop when about this share of the sum rate is left to gain.

    Returns:
        The users' rows, (B, P, M).
    """
    snr = squared_norm(rows)[..., None]
    negligible, rate_per_snr = tolerance * np.log1p(snr).sum(), 1 / (1 + snr)
    extrapolated = rows
    for iteration in range(1, iterations + 1):
        incident = extrapolated.conj() @ bs_cells.swapaxes(1, 2)
        aligned = incident.conj()
        aligned *= magnitudes / (np.abs(incident) + _TINY_DIVISOR)
        previous, rows = rows, aligned @ bs_cells + direct
        step = rows - extrapolated
        # Convergence is sublinear, so about as many such gains remain as there were iterations.
        if np.vdot(step, step * rate_per_snr).real * iteration <= negligible:
            break
        extrapolated = _extrapolate(rows, previous, step, iteration)
    return rows


def alternate_from_scratch(
    bs_cells: ComplexArray,
    magnitudes: FloatArray,
    direct: ComplexArray,
    iterations: int,
    *,
    thorough: bool = False,
) -> ComplexArray:
    """`alternate`, starting from the cells' dominant eigenvector. -> (B, P, M).

    The problem has local maxima. So for few cells, or if `thorough`, it also starts from the
    direct link's MRT beam, and keeps the better result. With no `iterations`, it only evaluates
    the first cell's MRT beam.
    """
    beams = dominant_beams(bs_cells, _MAX_POWER_ITERATIONS if iterations else 0)
    gains = aligned_gains(bs_cells, magnitudes, beams)
    rows = add_in_phase(direct, gains[..., None] * beams.conj())
    if magnitudes.size > _MAX_CELLS_FOR_TWO_STARTS and not thorough:
        return alternate(bs_cells, magnitudes, direct, rows, iterations)
    others = normalized(direct) * np.sqrt(squared_norm(rows))[..., None]
    magnitudes, direct = np.tile(magnitudes, (2, 1)), np.tile(direct, (2, 1))
    starts = np.concatenate([rows, others], axis=1)
    both = alternate(bs_cells, magnitudes, direct, starts, iterations)
    rows, others = np.split(both, 2, axis=1)
    return np.where((squared_norm(rows) > squared_norm(others))[..., None], rows, others)


def dominant_beams(bs_cells: ComplexArray, iterations: int = _MAX_POWER_ITERATIONS) -> ComplexArray:
    """The beam that puts most power on each set: its dominant eigenvector. (B, n, M) -> (B, 1, M).

    It is approximated by power iteration from the first cell's MRT beam. An iteration costs
    O(n M), and an eigendecomposition O(n M^2 + M^3).
    """
    extrapolated = beams = normalized(bs_cells[:, :1]).conj()
    for iteration in range(1, iterations + 1):
        incident = extrapolated @ bs_cells.swapaxes(1, 2)
        previous, beams = beams, normalized(incident.conj() @ bs_cells).conj()
        step = beams - extrapolated
        if np.vdot(step, step).real * iteration <= _POWER_TOLERANCE * len(bs_cells):
            break
        extrapolated = _extrapolate(beams, previous, step, iteration)
    return beams


def _extrapolate(
    current: ComplexArray, previous: ComplexArray, step: ComplexArray, iteration: int
) -> ComplexArray:
    """Where the next iteration starts: over-relax the last `step`, and add Nesterov momentum."""
    return current + _OVER_RELAXATION * step + (1 - 1 / iteration) * (current - previous)


def aligned_gains(
    bs_cells: ComplexArray, magnitudes: FloatArray, beams: ComplexArray
) -> FloatArray:
    """The amplitude that aligned cells deliver under `beams`, (B, 1, M) or (P, M). -> (B, P)."""
    return inner(magnitudes, np.abs(beams @ bs_cells.swapaxes(1, 2)))


def add_in_phase(rows: ComplexArray, added: ComplexArray) -> ComplexArray:
    """`rows` plus `added`, rotated by the phase that gives the sum its largest norm. (..., M)."""
    return rows + added * unit_phasors(inner(added, rows))[..., None]


def align(weights: ComplexArray, offset: ComplexArray) -> ComplexArray:
    """Reflections that put cells (..., N) in phase with `offset` (...), equation (19)."""
    return unit_phasors(weights).conj() * np.exp(1j * np.angle(offset))[..., None]


def normalized(rows: ComplexArray) -> ComplexArray:
    """Rows of unit norm. A row of zeros gets equal entries. (..., M) -> (..., M)."""
    wide = rows.astype(complex) + 1e-100  # A double holds the square of any single, and of this.
    return (wide * squared_norm(wide)[..., None] ** -0.5).astype(np.complex64)


def unit_phasors(values: ComplexArray) -> ComplexArray:
    """values / |values|, and 1 for a value of 0."""
    values = values + _TINY
    return values * (1 / np.abs(values))


def squared_norm(rows: ComplexArray) -> FloatArray:
    """(..., M) -> (...)."""
    return inner(rows, rows).real


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product along the last axis, as NumPy 2's `vecdot`: `left` is conjugated."""
    return (left.conj()[..., None, :] @ right[..., None])[..., 0, 0]
