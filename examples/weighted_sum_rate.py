"""The weighted sum rate against power, for four users who share a band.

With an antenna for each user, the best curve ends with a slope of log2(10) bit/s/Hz for each
10 dB, times the sum of the weights.
"""

import numpy as np

import irs_lab as irs

USERS, ANTENNAS, CELLS, WEIGHTS = 4, 4, 100, [0.4, 0.3, 0.2, 0.1]


def draw(rng: np.random.Generator) -> irs.Channels:
    def link(*shape: int) -> np.ndarray:
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    links = link(USERS, ANTENNAS), link(1, USERS, CELLS) / 50, link(1, CELLS, ANTENNAS)
    return irs.Channels(*links, 0, 0, 1e6, access="shared", weights=WEIGHTS)


found = irs.study(draw, "power_dbm", [-10, 0, 10, 20, 30], ["joint", "co"], draws=10)
print(found)
found.save("weighted_sum_rate")
