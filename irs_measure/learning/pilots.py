"""Channels from complex pilots, for several users and antennas at once.

Under table p, user k and antenna m measure `direct[k, m] + design[p] @ paths[:, k, m]`, and noise.
Fewer tables than units leave the paths open, so they get a Gaussian prior: on each panel a
wavefront, where the pilots show one, and independent scattering. We take the posterior mean.
"""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.panels import Panel
from irs_measure.learning.wavefronts import BASIS_VARIANCES

_CANDIDATES = 12  # For a panel's wavefront. With only one, 24 tables lose 1 dB more.
_ROUNDS = 3  # Over all panels. With two, eight boards lose 0.1 dB more; further ones gain nothing.
# In nats. With 4.5, wavefronts appear where there are none, and cost 2 dB.
_LEAST_EVIDENCE = 8.0
_LEAST_SHARE = 1e-3  # Of the power that was heard. It keeps the variances positive.
_RANK_TOLERANCE = 1e-6


def estimate_paths(
    design: ComplexArray, pilots: ComplexArray, noise_power: float, panels: Sequence[Panel]
) -> tuple[ComplexArray, ComplexArray]:
    """The direct links, and each unit's paths. (P, U), (P, K, M) -> (K, M), (U, K, M).

    A unit is a cell, or a group that switches as one. `noise_power` is that of one pilot. A unit
    that never changed gets no path; it becomes part of the direct link.
    """
    mean_row = design.mean(axis=0)
    left, gains, right = np.linalg.svd(design - mean_row, full_matrices=False)
    kept = gains > _RANK_TOLERANCE * np.abs(design).max()
    # In these coordinates the direct link is gone, and scattering and noise are both uncorrelated.
    rows = gains[kept, None] * right[kept]
    rotated = np.tensordot(left[:, kept].conj().T, pilots, 1)
    paths = np.zeros((design.shape[1], *pilots.shape[1:]), complex)
    for user, own in enumerate(rotated.swapaxes(0, 1)):
        if own.any():
            paths[:, user] = _posterior_mean(rows, gains[kept] ** 2, own, noise_power, panels)
    return pilots.mean(axis=0) - np.tensordot(mean_row, paths, 1), paths


def split_paths(paths: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """For each unit, the links to the users and from the antennas whose product is nearest.

    (U, K, M) -> (U, K), (U, M).
    """
    left, gains, right = np.linalg.svd(paths, full_matrices=False)
    root = np.sqrt(gains[:, :1])
    return left[:, :, 0] * root, right[:, 0] * root


def _posterior_mean(
    rows: ComplexArray,
    row_powers: FloatArray,
    pilots: ComplexArray,
    noise_power: float,
    panels: Sequence[Panel],
) -> ComplexArray:
    """One user's paths under orthogonal `rows`, equation (13). (R, U), (R,), (R, M) -> (U, M)."""
    heard = np.mean(np.abs(pilots) ** 2)
    power = max(heard - noise_power, _LEAST_SHARE * heard) / row_powers.mean()
    whiten = (power * row_powers + noise_power)[:, None] ** -0.5
    shapes, unexplained = _find_wavefronts(whiten * rows, whiten * pilots, panels)
    scattered_power = power * max(unexplained, _LEAST_SHARE)
    weights = 1 / (scattered_power * row_powers + noise_power)[:, None]

    paths = np.zeros((rows.shape[1], pilots.shape[1]), complex)
    if shapes:
        deviations = np.sqrt(power * BASIS_VARIANCES)
        bases = [(one.units, one.aperture.basis(shape) * deviations) for one, shape in shapes]
        columns = np.hstack([rows[:, units] @ basis for units, basis in bases])
        weighted = (weights * columns).conj().T
        gains = np.linalg.solve(weighted @ columns + np.eye(len(weighted)), weighted @ pilots)
        for (units, basis), own in zip(bases, np.split(gains, len(bases)), strict=True):
            paths[units] = basis @ own
        pilots = pilots - columns @ gains
    return paths + scattered_power * rows.conj().T @ (weights * pilots)


def _find_wavefronts(
    rows: ComplexArray, pilots: ComplexArray, panels: Sequence[Panel]
) -> tuple[list[tuple[Panel, FloatArray]], float]:
    """The shapes that stand out of whitened pilots, and the share of the power that they leave.

    Each panel's is sought in the residual of the others', so every round sees it more clearly.
    """
    parts = [rows[:, panel.units] for panel in panels]
    shapes: dict[int, FloatArray] = {}
    columns: dict[int, ComplexArray] = {}
    evidence: dict[int, float] = {}
    for _ in range(_ROUNDS if len(panels) > 1 else 1):
        for index, (panel, part) in enumerate(zip(panels, parts, strict=True)):
            others = [column for other, column in columns.items() if other != index]
            has_changed = np.abs(part).max() > _RANK_TOLERANCE * np.abs(rows).max()
            if len(others) + 1 < len(pilots) and has_changed:
                shapes[index], evidence[index] = _best_wavefront(panel, part, pilots, others)
                columns[index] = part @ panel.aperture.waves(shapes[index])
    kept = [index for index in shapes if evidence[index] > _LEAST_EVIDENCE]
    residual = _project_out([columns[index] for index in kept], pilots)
    share = (
        _energy(residual).sum() / _energy(pilots).sum() * len(pilots) / (len(pilots) - len(kept))
    )
    return [(panels[index], shapes[index]) for index in kept], float(share)


def _best_wavefront(
    panel: Panel, part: ComplexArray, pilots: ComplexArray, others: list[ComplexArray]
) -> tuple[FloatArray, float]:
    """The shape that explains most of what `others` do not, and its evidence by equation (8)."""
    # A wavefront reaches all antennas alike but for a factor, so one singular vector holds it.
    target = np.linalg.svd(_project_out(others, pilots), full_matrices=False)[0][:, 0]
    aperture = panel.aperture

    def shares(shapes: FloatArray) -> FloatArray:
        columns = _project_out(others, part @ aperture.waves(shapes).T)
        return np.abs(target.conj() @ columns) ** 2 / np.maximum(_energy(columns), 1e-300)

    candidates = aperture.strongest(part.conj().T @ target, _CANDIDATES)
    best = candidates[shares(candidates).argmax()]
    # One step off the search's grid is worth 0.2 dB. Further ones gain nothing.
    columns = _project_out(others, part @ aperture.basis(best))
    both = np.array([best, best + _gauss_newton_step(target, columns[:, 0], 1j * columns[:, 1:])])
    found = shares(both)
    log_likelihood = (len(others) + 1 - len(pilots)) * math.log(max(1 - found.max(), 1e-12))
    return both[found.argmax()], log_likelihood - math.log(aperture.size)


def _gauss_newton_step(
    target: ComplexArray, column: ComplexArray, derivatives: ComplexArray
) -> FloatArray:
    """The change of shape that brings a multiple of `column` nearer to `target`."""
    [gain] = np.linalg.lstsq(column[:, None], target)[0]
    jacobian = gain * _project_out([column], derivatives)
    residual = target - gain * column
    damping = (_energy(residual) / len(residual) + 1e-12) * np.eye(jacobian.shape[1])
    normal = (jacobian.conj().T @ jacobian).real + damping
    return np.linalg.solve(normal, (jacobian.conj().T @ residual).real)


def _project_out(columns: list[ComplexArray], values: ComplexArray) -> ComplexArray:
    """The part of `values` that is orthogonal to all `columns`."""
    if not columns:
        return values
    basis = np.linalg.qr(np.column_stack(columns))[0]
    return values - basis @ (basis.conj().T @ values)


def _energy(values: ComplexArray) -> FloatArray:
    return np.asarray((np.abs(values) ** 2).sum(axis=0), float)
