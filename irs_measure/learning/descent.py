"""The most probable channel near a given one, by nonlinear conjugate gradients.

It only multiplies by the design matrix, so its time is linear in both readings and units.
"""

from dataclasses import replace

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.learning.model import ChannelFit, Design, Observed, drift_basis, predict

_SETTLED = 1e-4  # A step that lowers the cost by less than this for each reading is the last.


def descend(design: Design, observed: Observed, start: ChannelFit, steps: int = 60) -> ChannelFit:
    """Minimize equation (9), with the prior and the noise of `start`."""
    fields, is_complex = predict(design, start), np.iscomplexobj(observed)
    powers = (np.abs(fields) ** 2 + np.abs(observed) ** 2) / 2
    weights = 1 / (start.relative_noise * powers + start.noise_floor)
    drift = drift_basis(observed)
    fit_drift = np.linalg.solve(
        drift.conj().T * weights @ drift + np.eye(drift.shape[1]), drift.conj().T * weights
    )
    ridge = 2 / start.scattered_power

    def weighted(residuals: Observed) -> Observed:
        """The inverse of the errors' covariance, drift included, times the residuals."""
        return weights * (residuals - drift @ (fit_drift @ residuals))

    def as_observed(values: ComplexArray, phasors: ComplexArray | int) -> Observed:
        return values if is_complex else (values * np.conj(phasors)).real

    # The design is centred, and its mean goes with the direct path. Otherwise what all tables
    # have in common would set the length of every step.
    mean_row = design.adjoint(weights).conj() / weights.sum()
    point = np.append(start.direct + mean_row @ start.paths, start.paths)
    direction, previous = np.zeros_like(point), None
    for _ in range(steps):
        phasors = 1 if is_complex else np.exp(1j * np.angle(fields))
        residuals = phasors * weighted(observed - as_observed(fields, phasors))
        of_paths = design.adjoint(residuals) - mean_row.conj() * residuals.sum()
        of_paths -= ridge * (point[1:] - start.wavefront_paths)
        downhill = np.append(residuals.sum(), of_paths)
        if previous is not None:  # Polak and Ribiere's rule, with restarts.
            momentum = np.vdot(downhill, downhill - previous) / np.vdot(previous, previous)
            direction *= max(0, momentum.real)
        direction, previous = direction + downhill, downhill

        # With the phases held, the cost is a parabola along the direction.
        change = direction[0] - mean_row @ direction[1:] + design.apply(direction[1:])
        seen = as_observed(change, phasors)
        slope = np.vdot(direction, downhill).real
        curvature = np.vdot(seen, weighted(seen)).real + ridge * np.linalg.norm(direction[1:]) ** 2
        if not curvature:
            break
        point += slope / curvature * direction
        fields += slope / curvature * change
        if slope**2 / curvature < _SETTLED * len(observed):
            break
    return replace(start, direct=complex(point[0] - mean_row @ point[1:]), paths=point[1:])
