"""An estimator of your own against least squares: the linear MMSE one, which knows the statistics.

With P random tables for N cells, the NMSE of least squares is close to 1 / (SNR (P - N - 1)), where
the SNR is that of one cell's path in one pilot.
"""

import numpy as np

import irs_lab as irs

CELLS, PROBES, SNR = 16, [24, 48, 96], 0.1
PATH_POWER = SNR / 64  # A pilot has 64 symbols.


def draw(rng: np.random.Generator) -> irs.Channels:
    paths = rng.standard_normal((1, 1, CELLS, 2)) @ [1, 1j] * np.sqrt(PATH_POWER / 2)
    return irs.Channels(None, paths, np.ones((1, CELLS, 1)), 0, 0, 1e6)


def linear_mmse(tables: np.ndarray, pilots: np.ndarray, noise_power: float) -> tuple:
    design = tables.reshape(len(tables), -1)
    gram = design.conj().T @ design + noise_power / PATH_POWER * np.eye(CELLS)
    paths = np.linalg.solve(gram, design.conj().T @ pilots.reshape(len(pilots), -1))
    return np.zeros(pilots.shape[1:]), paths.reshape(tables.shape[1:] + pilots.shape[1:])


nmse = {"closed form": 1 / (SNR * (np.array(PROBES) - CELLS - 1))}
for name, estimator in ("least squares", "least-squares"), ("linear MMSE", linear_mmse):
    found = irs.study(draw, "probes", PROBES, "co", estimator=estimator, draws=100)
    nmse[name] = found.metrics["nmse"]["co"]
for name, values in nmse.items():
    print(f"{name:15}", (10 * np.log10(values)).round(1), "dB with", PROBES, "probes")
