"""Channels from complex pilots, for several users and antennas at once.

Under table p, user k and antenna m measure `direct[k, m] + reflections[p] @ paths[:, k, m]`, and
noise. Fewer tables than units leave the paths open, so they get a Gaussian prior: on each panel a
wavefront, where the pilots show one, and independent scattering. We take the posterior mean.
"""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.panels import Panel

_CANDIDATES = 12
_ROUNDS = 6
_STEPS = 3
_SETTLED = 0.98  # The correlation of a wavefront with that of the round before.
_DOUBT = 8.0  # Evidence, in nats, that a wavefront needs beyond the log of its panel's size.
_LEEWAY = np.array([1, 0.3, 0.3, 0.2, 0.1])  # Of a wavefront, and of it times x, y, x^2 and y^2.
_LEAST_SHARE = 1e-3


def estimate_paths(
    reflections: ComplexArray, pilots: ComplexArray, noise_power: float, panels: Sequence[Panel]
) -> tuple[ComplexArray, ComplexArray]:
    """The direct links, and each unit's paths. (P, U), (P, K, M) -> (K, M), (U, K, M).

    A unit is a cell, or a group that switches as one. `noise_power` is that of one pilot. A unit
    that never changed gets no path; it becomes part of the direct link.
    """
    usual = reflections.mean(axis=0)
    left, gains, right = np.linalg.svd(reflections - usual, full_matrices=False)
    seen = gains > 1e-6 * np.abs(reflections).max()
    # In these coordinates the direct link is gone, and scattering and noise are both uncorrelated.
    mixing = gains[seen, None] * right[seen]
    rotated = np.tensordot(left[:, seen].conj().T, pilots, 1)
    paths = np.zeros((reflections.shape[1], *pilots.shape[1:]), complex)
    for user, own in enumerate(rotated.swapaxes(0, 1)):
        if own.any():
            paths[:, user] = _posterior_mean(mixing, gains[seen] ** 2, own, noise_power, panels)
    return pilots.mean(axis=0) - np.tensordot(usual, paths, 1), paths


def split_paths(paths: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """For each unit, the links to the users and from the antennas whose product is nearest.

    (U, K, M) -> (U, K), (U, M).
    """
    left, gains, right = np.linalg.svd(paths, full_matrices=False)
    root = np.sqrt(gains[:, :1])
    return left[:, :, 0] * root, right[:, 0] * root


def _posterior_mean(
    mixing: ComplexArray,
    row_powers: FloatArray,
    pilots: ComplexArray,
    noise_power: float,
    panels: Sequence[Panel],
) -> ComplexArray:
    """One user's paths, given orthogonal rows of `mixing`. (R, U), (R,), (R, M) -> (U, M)."""
    heard = np.mean(np.abs(pilots) ** 2)
    power = max(heard - noise_power, _LEAST_SHARE * heard) / row_powers.mean()
    whiten = (power * row_powers + noise_power)[:, None] ** -0.5
    waves, unexplained = _find_wavefronts(whiten * mixing, whiten * pilots, panels)
    scattering = power * max(unexplained, _LEAST_SHARE)
    weights = 1 / (scattering * row_powers + noise_power)[:, None]

    paths = np.zeros((mixing.shape[1], pilots.shape[1]), complex)
    if waves:
        bases = [math.sqrt(power) * _with_leeway(panel, wave) for panel, wave in waves]
        seen = np.hstack(
            [mixing[:, panel.units] @ b for (panel, _), b in zip(waves, bases, strict=True)]
        )
        weighted = (weights * seen).conj().T
        amounts = np.linalg.solve(weighted @ seen + np.eye(len(weighted)), weighted @ pilots)
        for (panel, _), basis, own in zip(waves, bases, np.split(amounts, len(waves)), strict=True):
            paths[panel.units] = basis @ own
        pilots = pilots - seen @ amounts
    return paths + scattering * mixing.conj().T @ (weights * pilots)


def _with_leeway(panel: Panel, wave: ComplexArray) -> ComplexArray:
    """The wavefront, and the ways in which the true one may differ from it. -> (units, 5)."""
    return wave[:, None] * np.column_stack([np.ones(len(wave)), panel.aperture.terms]) * _LEEWAY


def _find_wavefronts(
    mixing: ComplexArray, pilots: ComplexArray, panels: Sequence[Panel]
) -> tuple[list[tuple[Panel, ComplexArray]], float]:
    """Those that stand out of white pilots, and the share of the power that they leave.

    Each panel's is sought in what the others' leave, so every round sees it more clearly.
    """
    parts = [mixing[:, panel.units] for panel in panels]
    waves: dict[int, ComplexArray] = {}
    seen: dict[int, ComplexArray] = {}
    evidence: dict[int, float] = {}
    for _ in range(_ROUNDS):
        before = dict(waves)
        for index, (panel, part) in enumerate(zip(panels, parts, strict=True)):
            others = [column for other, column in seen.items() if other != index]
            if len(others) + 1 < len(pilots) and np.abs(part).max() > 1e-6 * np.abs(mixing).max():
                waves[index], evidence[index] = _best_wavefront(panel, part, pilots, others)
                seen[index] = part @ waves[index]
        if len(waves) < 2 or all(i in before and _is_like(waves[i], before[i]) for i in waves):
            break
    kept = [i for i in waves if evidence[i] > math.log(panels[i].aperture.size) + _DOUBT]
    rest = _without([seen[i] for i in kept], pilots)
    share = _power(rest).sum() / _power(pilots).sum() * len(pilots) / (len(pilots) - len(kept))
    return [(panels[i], waves[i]) for i in kept], float(share)


def _best_wavefront(
    panel: Panel, part: ComplexArray, pilots: ComplexArray, others: list[ComplexArray]
) -> tuple[ComplexArray, float]:
    """The wavefront that explains most of what `others` do not, and its log-likelihood ratio."""
    rest = _without(others, pilots)
    # A wavefront reaches all antennas alike but for a factor, so one beam over them holds it.
    beam = np.linalg.svd(rest, full_matrices=False)[0][:, 0]
    aperture = panel.aperture
    shapes = aperture.strongest(part.conj().T @ beam, _CANDIDATES)

    def shares(shapes: FloatArray) -> FloatArray:
        seen = _without(others, part @ aperture.waves(shapes).T)
        return np.abs(beam.conj() @ seen) ** 2 / np.maximum(_power(seen), 1e-300)

    trail = [shapes[shares(shapes).argmax()]]
    for _ in range(_STEPS):
        wave = aperture.waves(trail[-1])
        slopes = part @ (1j * wave[:, None] * aperture.terms)
        seen = _without(others, np.column_stack([part @ wave, slopes]))
        trail.append(trail[-1] + _step(beam, seen[:, 0], seen[:, 1:]))
    found = shares(np.array(trail))
    evidence = (len(others) + 1 - len(pilots)) * math.log(max(1 - found.max(), 1e-12))
    return aperture.waves(trail[found.argmax()]), evidence


def _step(target: ComplexArray, seen: ComplexArray, slopes: ComplexArray) -> FloatArray:
    """Gauss-Newton's step in shape, so that a multiple of `seen` comes nearer to `target`."""
    [amount] = np.linalg.lstsq(seen[:, None], target)[0]
    slopes = amount * _without([seen], slopes)
    miss = target - amount * seen
    damping = (_power(miss) / len(miss) + 1e-12) * np.eye(slopes.shape[1])
    return np.linalg.solve((slopes.conj().T @ slopes).real + damping, (slopes.conj().T @ miss).real)


def _is_like(wave: ComplexArray, other: ComplexArray) -> bool:
    return bool(abs(np.vdot(wave, other)) > _SETTLED * len(wave))


def _without(columns: list[ComplexArray], values: ComplexArray) -> ComplexArray:
    if not columns:
        return values
    basis = np.linalg.qr(np.column_stack(columns))[0]
    return values - basis @ (basis.conj().T @ values)


def _power(values: ComplexArray) -> FloatArray:
    return np.asarray((np.abs(values) ** 2).sum(axis=0), float)
