"""The soak run's base station: a process to kill, which prints what it was told and when."""

import sys
import time
from contextlib import suppress

import msgspec
import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from irs_lab.soak.judge import Told
from protocol.client import Client
from protocol.errors import RequestError

_REPEAT_SHARE = 0.25


def main(address: str, key: str, controller_key: str, seed: str) -> None:
    _tell(Told(time.monotonic(), time.monotonic(), None))  # From here on it could be served.
    rng = np.random.default_rng(int(seed))
    with Client(address, key=key, controller_key=controller_key) as client:
        for channels in draw_frames(load_scenario("lab"), seed=int(seed), tiles=client.tiles):
            # Repeated channels leave the tiles unchanged, and those must be verified too.
            for _ in range(rng.geometric(1 - _REPEAT_SHARE)):
                sent_at, tiles = time.monotonic(), []
                with suppress(RequestError):
                    tiles = client.exchange(channels).tiles
                _tell(Told(sent_at, time.monotonic(), tiles))


def _tell(told: Told) -> None:
    print(msgspec.json.encode(told).decode(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
