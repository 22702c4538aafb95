"""Fits that only multiply by the reflections, so that their cost grows no faster than those do."""

from dataclasses import replace

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.model import Estimate, Reflections, Values, drifts, fields, mean_power

_SETTLED = 1e-4  # A step that gains less, in units of all readings' variance, is the last.
_KRYLOV_STEPS = 30
_PRECISE_ABOVE = 0.1  # Of the mean power. A weaker reading errs as much as one of this.
_CLEAR_DRIFT = 50  # Its power over all readings, in units of one reading's noise.
_MOST_NOISE = 0.03  # 1.5 dB. A poor fit that passed for noise would shrink to nothing.
_TINY = 1e-9


def descend(reflections: Reflections, values: Values, start: Estimate, steps: int = 60) -> Estimate:
    """The most probable channel near `start`, under its prior and noise, by conjugate gradients."""
    now = fields(reflections, start)
    weights = 1 / (start.noise * (np.abs(now) ** 2 + np.abs(values) ** 2) / 2 + start.floor)
    drift = drifts(values)
    to_drift = np.linalg.solve(
        drift.conj().T * weights @ drift + np.eye(drift.shape[1]), drift.conj().T * weights
    )
    # What all tables have in common goes with the direct path, or it would set the step's length.
    common = reflections.back(weights).conj() / weights.sum()
    ridge = 2 / start.rest

    def weighed(misses: Values) -> Values:
        return weights * (misses - drift @ (to_drift @ misses))

    point = np.append(start.direct + common @ start.paths, start.paths)
    heading, last = np.zeros_like(point), None
    for _ in range(steps):
        turns = 1 if np.iscomplexobj(values) else np.exp(1j * np.angle(now))
        pulls = turns * weighed(values - _seen(now, turns, values))
        of_paths = reflections.back(pulls) - common.conj() * pulls.sum()
        downhill = np.append(pulls.sum(), of_paths - ridge * (point[1:] - start.smooth))
        if last is not None:
            heading *= max(0, np.vdot(downhill, downhill - last).real / np.vdot(last, last).real)
        heading, last = heading + downhill, downhill
        change = heading[0] - common @ heading[1:] + reflections.forward(heading[1:])
        seen = _seen(change, turns, values)
        slope = np.vdot(heading, downhill).real
        curvature = np.vdot(seen, weighed(seen)).real + ridge * np.linalg.norm(heading[1:]) ** 2
        if not curvature:
            break
        point, now = point + slope / curvature * heading, now + slope / curvature * change
        if slope**2 / curvature < _SETTLED * len(values):
            break
    return replace(start, direct=complex(point[0] - common @ point[1:]), paths=point[1:])


def polish(reflections: Reflections, values: Values, fit: Estimate) -> Estimate:
    """Weigh each reading by its noise, and take out the drift. Each shows the other better."""
    for _ in range(2):
        fit = descend(reflections, values, _with_its_noise(reflections, values, fit), steps=20)
    return fit


def _with_its_noise(reflections: Reflections, values: Values, fit: Estimate) -> Estimate:
    """A fit of many more readings than unknowns, with the gain and noise that its misses show."""
    gain, _, noise, _ = _calibration(reflections, values, fit)
    noise, low = min(noise, _MOST_NOISE), _PRECISE_ABOVE * mean_power(values)
    direct, paths = gain * fit.direct, gain * fit.paths
    rest = mean_power(paths) + _TINY * low
    return replace(fit, direct=direct, paths=paths, noise=noise, floor=noise * low, rest=rest)


def clear_drift(reflections: Reflections, values: Values, fit: Estimate) -> Values:
    """What a drift has added to each reading, or zeros if it does not stand out. -> (T,)."""
    _, drift, noise, size = _calibration(reflections, values, fit)
    return drift * (size > _CLEAR_DRIFT * noise)


def _calibration(
    reflections: Reflections, values: Values, fit: Estimate
) -> tuple[complex, Values, float, float]:
    """Values as gain * fit + drift + noise. -> gain, drift, and the last two's relative powers."""
    now = fields(reflections, fit)
    scale = 1 / np.sqrt(np.abs(now) ** 2 + _PRECISE_ABOVE * mean_power(values))
    columns = np.column_stack([now if np.iscomplexobj(values) else np.abs(now), drifts(values)])
    gains = np.linalg.lstsq(columns * scale[:, None], values * scale, rcond=None)[0]
    drift = columns[:, 1:] @ gains[1:]
    numbers = len(values) * (2 if np.iscomplexobj(values) else 1)
    spare = max(numbers - 2 * reflections.units, numbers / 4)
    noise = np.linalg.norm((values - columns @ gains) * scale) ** 2 / spare + _TINY
    return gains[0], drift, float(noise), float(np.linalg.norm(drift * scale) ** 2)


def spectral_starts(reflections: Reflections, amplitudes: FloatArray) -> list[Estimate]:
    """Where to descend from, for random tables: with a weak direct path, and with a strong one."""
    power = mean_power(amplitudes)
    # The paths lie in the directions that the weakest readings avoid.
    weights = -1 / (amplitudes**2 / power + 0.2)
    weights -= weights.mean()

    def pull(point: ComplexArray) -> ComplexArray:
        weighed = weights * (point[0] + reflections.forward(point[1:]))
        return np.append(weighed.sum(), reflections.back(weighed))

    # Real reflections act on both parts alike, so one complex product serves two real directions.
    point = np.random.default_rng(0).normal(size=2 * reflections.units + 2).view(complex)
    basis, images = np.empty((0, point.size)), np.empty((0, point.size))
    for _ in range(_KRYLOV_STEPS):
        new = np.array([point.real, point.imag] if reflections.is_real else [point])
        new = np.linalg.qr((new - (new @ basis.conj().T) @ basis).T)[0].T
        point = pull(new[0] + 1j * new[-1] if reflections.is_real else new[0])
        basis = np.vstack([basis, new])
        images = np.vstack(
            [images, *([point.real, point.imag] if reflections.is_real else [point])]
        )
    *_, second, first = np.linalg.eigh(basis.conj() @ images.T)[1].T @ basis
    weak = (first + 1j * second) / np.sqrt(2) if reflections.is_real else first
    strong = np.append(1, 0.1j * second[1:])
    rest = power / reflections.units
    return [
        Estimate(direct=point[0], paths=point[1:], rest=rest, noise=0, floor=0.01 * power)
        for point in np.sqrt(power) * np.array([weak, strong])
    ]


def _seen(fields: ComplexArray, turns: ComplexArray | int, values: Values) -> Values:
    return fields if np.iscomplexobj(values) else (fields * np.conj(turns)).real
