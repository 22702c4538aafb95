"""The N-squared law, and what 1 and 2 bits lose of it: 3.9 and 0.9 dB (Wu and Zhang, 2020)."""

from collections.abc import Callable

import numpy as np

import irs_lab as irs


def rayleigh(cells: int) -> Callable[[np.random.Generator], irs.Channels]:
    """One antenna, one user, and no direct link."""

    def draw(rng: np.random.Generator) -> irs.Channels:
        to_user, from_bs = rng.standard_normal((2, cells, 2)) @ [1, 1j] / np.sqrt(2)
        return irs.Channels(None, to_user[None, None], from_bs[None, :, None], 0, 0, 1e6)

    return draw


def snr(channels: irs.Channels, reflection: np.ndarray, rate_mbps: np.ndarray) -> float:
    return 2 ** rate_mbps[0] - 1


measured_db, law_db = {}, {}
for cells in 256, 1024, 4096:
    found = irs.study(rayleigh(cells), "bits", [None, 2, 1], "co", draws=30, metrics=snr)
    measured_db[cells] = 10 * np.log10(found.metrics["snr"]["co"])
    law_db[cells] = 20 * np.log10(cells * np.pi / 4 * np.sinc([0, 1 / 4, 1 / 2]))
    print(f"{cells} cells; continuous, 2 bits and 1 bit:", measured_db[cells].round(1), "dB")
    print("  the law for many cells:", law_db[cells].round(1), "dB")
