"""The soak run's base station: a process to kill, which prints what it was told and when."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import msgspec
import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.decider import Decider
from irs_lab.soak.judge import Expected, Told, focus, now
from protocol.client import Client
from protocol.errors import RequestError

_REPEAT_SHARE = 0.25
_PAUSE_S = 0.05  # After a failed frame. Else an outage would fail as many as the CPU allows.


def main(address: str, key: str, controller_key: str, seed: str) -> None:
    _tell(Told(now(), now(), None))  # From here on it could be served.
    with Client(address, key=key, controller_key=controller_key) as client:
        for told in exchanges(client, int(seed)):
            _tell(told)
            if not told.confirmed:
                time.sleep(_PAUSE_S)


def exchanges(client: Client, seed: int) -> Iterator[Told]:
    """Send frames without end, and decide each one here as well."""
    rng = np.random.default_rng(seed)
    decider = Decider(states=[np.array(tile.states) @ [1, 1j] for tile in client.tiles])
    state_counts = [len(tile.states) for tile in client.tiles]
    for channels in draw_frames(load_scenario("lab"), seed=seed, tiles=client.tiles):
        decision = decider.decide(channels)
        expected = Expected(
            np.asarray(decision.states).tolist(), focus(channels, decision.reflection, state_counts)
        )
        # Repeated channels leave the tiles unchanged, and those must be verified too.
        for _ in range(rng.geometric(1 - _REPEAT_SHARE)):
            sent_at, tiles = now(), []
            with suppress(RequestError):
                tiles = client.exchange(channels).tiles
            yield Told(sent_at, now(), tiles, expected)


def _tell(told: Told) -> None:
    print(msgspec.json.encode(told).decode(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
