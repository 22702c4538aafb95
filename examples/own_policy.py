"""Two policies of your own against ours, as the power varies.

    python examples/own_policy.py [DRAWS]

Each also works by name: `irs demo --policy examples/own_policy.py:greedy`.
"""

import sys

import numpy as np

import irs_lab as irs


def greedy(channels: irs.Channels) -> np.ndarray:
    """Choose the association only: the strongest pairs first, until the quotas are met."""
    incident = np.linalg.norm(channels.bs_tile, axis=2)
    strength = np.einsum("ikn,in->ik", np.abs(channels.tile_user), incident)
    association, owed = strength.argmax(axis=1), channels.tiles_per_user.copy()
    while owed.any():
        open_pairs = np.where(owed > 0, strength, -1)
        tile, user = np.unravel_index(open_pairs.argmax(), strength.shape)
        association[tile], strength[tile] = user, -1
        owed[user] -= 1
    return association


def ascent(channels: irs.Channels) -> np.ndarray:
    """Set every cell: turn each towards the gradient of the sum rate, twenty times."""
    reflection = np.ones((channels.tiles, channels.cells), complex)
    for _ in range(20):
        through = channels.tile_user * reflection[:, None]
        rows = (channels.direct + (through @ channels.bs_tile).sum(axis=0)) * channels.snr_amplitude
        wishes = rows.conj() / (1 + np.linalg.norm(rows, axis=1, keepdims=True) ** 2)
        pull = (channels.tile_user * (wishes @ channels.bs_tile.swapaxes(1, 2))).sum(axis=1)
        reflection = np.exp(-1j * np.angle(pull))
    return reflection


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 200
    policies = ["fnn", greedy, ascent]
    found = irs.study("paper", "power_dbm", [20, 25, 30, 35, 40], policies, bits=2, draws=draws)
    found.save("own-policy")
    print(found)
